"""The multivariate tests: on all distances, and on those to reference points."""
