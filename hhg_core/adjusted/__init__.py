"""Clusters with adjusters, by the scheme of Freedman and Lane (1983): permute what a regression leaves."""
