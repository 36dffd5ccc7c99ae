"""The readers of other programs' formats."""
