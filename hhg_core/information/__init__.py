"""The mutual information, as the mean over partitions of the histogram estimate."""
