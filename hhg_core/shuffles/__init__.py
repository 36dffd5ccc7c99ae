"""Shuffles: the ways to count, list, draw and walk among the arrangements of labels. They know no data."""
