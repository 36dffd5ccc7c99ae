"""Table format, repository, request queue and R import. Internal; users import `hhg`."""
