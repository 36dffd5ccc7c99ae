"""Statistics that users write as Python functions."""

from hhg_core.moved import formerly_here

__getattr__ = formerly_here(
    "hhg_core.custom.spec", "hhg_core.custom.registration", "hhg_core.custom.shift_scale"
)
