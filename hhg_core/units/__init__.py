"""The null of clusters or of a series, which rearranges the labels of its own units."""
