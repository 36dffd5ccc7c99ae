"""The nearest-neighbour statistics: the spec, the law of the distances, and the kernels."""

from hhg_core.moved import formerly_here

__getattr__ = formerly_here("hhg_core.neighbours.spec")
