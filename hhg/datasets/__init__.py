"""Seeded samples with known kinds of dependence, for examples and power studies.

Every generator returns two arrays of length n. As everywhere in this library, ``rng=None`` is seed 0,
so a repeated call repeats its sample: pass another seed or a NumPy Generator for a fresh one.
"""

from hhg.datasets._functions import FUNCTIONS, noise_level, noisy_function
from hhg.datasets._patchwork import patchwork, patchwork_weights
from hhg.datasets._shapes import SHAPES, normal_mixtures, shape

__all__ = [
    "FUNCTIONS",
    "SHAPES",
    "noise_level",
    "noisy_function",
    "normal_mixtures",
    "patchwork",
    "patchwork_weights",
    "shape",
]
