"""Where every analysis gets its specs, null tables and tails."""
