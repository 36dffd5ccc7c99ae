"""The null given the ties, and within strata: count tables with the data's own margins."""
