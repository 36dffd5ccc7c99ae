"""Where every analysis gets its nulls."""
