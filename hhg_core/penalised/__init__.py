"""Penalised partition statistics."""

from hhg_core.moved import formerly_here

__getattr__ = formerly_here("hhg_core.penalised.spec")
