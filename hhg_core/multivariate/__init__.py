"""The distance test, whose null depends on the data and so has no table."""
