"""What the partition families share: options, cells, weights and the inner loop."""
