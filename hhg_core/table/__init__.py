"""The null table: ranking, compression and lookup."""

from hhg_core.moved import formerly_here

__getattr__ = formerly_here("hhg_core.table.null_table")
