"""Designs: which rearrangements of the observations are as likely as the data under the null."""
