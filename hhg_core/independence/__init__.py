"""The partition statistics for independence: the spec, and one kernel a file."""

from hhg_core.moved import formerly_here

__getattr__ = formerly_here("hhg_core.independence.spec")
