"""Its second step, which workers take: from pairs of variables, in tiles, to their records."""
