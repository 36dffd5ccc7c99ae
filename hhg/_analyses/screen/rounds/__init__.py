"""Its third step: the rounds over the pairs, with the tally that says how far each must go."""
