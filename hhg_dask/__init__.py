"""The build graph and the table service. Internal; users import `hhg`."""
