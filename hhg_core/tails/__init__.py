"""Deep tails: p-values far below a table's floor, by multilevel splitting."""
