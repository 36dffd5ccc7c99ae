"""The one way from data to a result: prepare each variable, pair them, resolve the null, and judge."""
