"""Standard tables, and nulls that are borrowed from them for the sample sizes in between."""
