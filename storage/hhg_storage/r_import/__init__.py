"""Tables saved by the R package HHG."""

from hhg_core.moved import formerly_here

__getattr__ = formerly_here("hhg_storage.r_import.conversion")
