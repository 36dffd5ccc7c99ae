"""The `hhg` command."""
