"""From information to strength, by the curve of a normal pair with unlimited observations."""

import functools
from statistics import NormalDist

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.strength.axis import N_ATOMS, N_PARTS, axis_of, cells_of

_ANGLES, _STEPS = 256, 4096


def _normal_tables(angles: Floats) -> Floats:
    """The atoms' probabilities, for the correlations sin(angle). The angles rise evenly from 0.

    By Plackett's identity, the joint distribution function is a smooth integral over the angle.
    """
    levels = np.linspace(0, 1, N_ATOMS + 1)
    edges = np.array([NormalDist().inv_cdf(level) for level in levels[1:-1]])
    h, k = edges[:, None], edges
    step = angles[1]
    cumulated = np.tile(np.outer(levels, levels), (len(angles), 1, 1))
    for gauss_point in (0.5 - 12**-0.5, 0.5 + 12**-0.5):
        at = (angles[:-1] + gauss_point * step)[:, None, None]
        slopes = np.exp((2 * h * k * np.sin(at) - h**2 - k**2) / (2 * np.cos(at) ** 2)) / (2 * np.pi)
        cumulated[1:, 1:-1, 1:-1] += slopes.cumsum(axis=0) * step / 2
    return np.diff(np.diff(cumulated, axis=1), axis=2)


@functools.cache
def _inverse_curve() -> tuple[float, Floats]:
    """The root of the information at a correlation of 1, and the correlations at even steps up to it."""
    angles = np.linspace(0, np.pi / 2, _ANGLES + 1)
    axis = axis_of(N_ATOMS, N_PARTS)
    cells = cells_of(_normal_tables(angles), axis, axis).clip(1e-300)
    information = (cells * np.log(cells / cells[0])) @ axis.shares @ axis.shares
    roots = np.sqrt(information.clip(0))
    return roots[-1], np.sin(np.interp(np.linspace(0, roots[-1], _STEPS + 1), roots, angles))


def strength_at(information: Floats) -> Floats:
    """0 where it is negative, 1 beyond the curve's end, and NaN for NaN."""
    top, correlations = _inverse_curve()
    places = np.minimum(np.sqrt(np.maximum(information, 0)) * (_STEPS / top), _STEPS)
    below = np.fmin(places, _STEPS - 1).astype(np.intp)
    return correlations.take(below) + (places - below) * np.diff(correlations).take(below)
