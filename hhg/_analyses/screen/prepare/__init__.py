"""A screen's first step: which variables it has, each prepared once."""
