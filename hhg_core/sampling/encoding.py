"""Variables as the int32 codes that specs score."""

import functools
import hashlib
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import atom_edges
from hhg_core.sampling import atoms


class Encoded(NamedTuple):
    codes: Array
    n_tied: int
    """How many observations share their value with another."""
    is_constant: bool
    tie_loss: float
    """The share of the ranks' variance that lies within ties."""


def encode(keys: Array, n_atoms: int, seed: int, role: str) -> Encoded:
    """Each observation's atom, with ties broken at random.

    `keys` are at least two float64 or int64 values, none NaN. Variables with different `role`s get
    independent draws. Only the order of the keys matters, not their values or type.
    """
    n = len(keys)
    # Sorting values, without their indices, is the quickest way that NumPy has to select many quantiles.
    ordered = keys.copy()
    ordered.sort()
    edges = _edges(n, n_atoms)
    firsts, codes = ordered.take(edges[:-1]), np.empty(n, np.int32)
    frozen = np.ascontiguousarray(keys).view()
    frozen.setflags(write=False)  # One compiled kernel then serves pandas' read-only arrays and others.
    if not (n_tied := atoms.assign(frozen, ordered, firsts, codes)):
        return Encoded(codes, 0, False, 0.0)
    state, groups = np.full(4, _role_seed(seed, role), np.uint64), np.zeros((2, n_atoms), np.int64)
    places = np.empty(n, np.uint8 if n_atoms <= 256 else np.int32)  # Read at random: the smaller the better.
    atoms.break_ties(frozen, ordered, edges, firsts, state, groups, places, codes)
    sizes = np.unique(ordered[:: 1 + n // 2000], return_counts=True)[1]  # Small ties add nothing.
    return Encoded(codes, n_tied, bool(ordered[0] == ordered[-1]), tie_loss(sizes))


def tie_loss(sizes: Array) -> float:
    """The share of the ranks' variance that lies within ties of these sizes."""
    sizes = sizes.astype(np.float64)
    return float((sizes**3 - sizes).sum() / (sizes.sum() ** 3 - sizes.sum()))


_edges = functools.lru_cache(maxsize=8)(atom_edges)


@functools.lru_cache(maxsize=64)
def _role_seed(seed: int, role: str) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed}:{role}".encode(errors="backslashreplace")).digest()[:8])
