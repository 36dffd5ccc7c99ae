"""The strength of a relation: the correlation of a normal pair that holds as much information."""
