"""Requests for tables."""

from hhg_core.moved import formerly_here

__getattr__ = formerly_here("hhg_storage.queue.tickets")
