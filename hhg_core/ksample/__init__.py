"""The partition statistics for K groups: the spec and its kernels."""

from hhg_core.moved import formerly_here

__getattr__ = formerly_here("hhg_core.ksample.spec")
