"""The shapes on which tests of independence are usually compared, and groups of normal mixtures."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.errors import InputError
from hhg_core.options import check_choice, check_int, check_real, seed_from_rng

Generator = np.random.Generator
Pair = tuple[Floats, Floats]


def _signs(n: int, rng: Generator) -> Floats:
    return rng.choice([-1.0, 1.0], n)


def _curve(function: Callable[[Floats], Floats], *, mirrored: bool = False) -> Callable[..., Pair]:
    def draw(n: int, rng: Generator) -> Pair:
        x = rng.uniform(-1, 1, n)
        return x, function(x) * (_signs(n, rng) if mirrored else 1)

    return draw


def _diamond(n: int, rng: Generator) -> Pair:
    u, v = rng.uniform(-0.5, 0.5, (2, n))
    return u + v, u - v


def _circle(n: int, rng: Generator) -> Pair:
    angle = rng.uniform(0, 2 * np.pi, n)
    return np.cos(angle), np.sin(angle)


def _clouds(n: int, rng: Generator) -> Pair:
    return _signs(n, rng), _signs(n, rng)


def _mixture(n: int, rng: Generator) -> Pair:
    tight = rng.random(n) < 0.3
    x, y = rng.standard_normal((2, n)) * np.where(tight, 0.15, 1) + np.where(tight, 0.5, 0)
    return x, y


# Each shape, and the standard deviations of the normal noise on x and on y.
_SHAPES: dict[str, tuple[Callable[..., Pair], float, float]] = {
    "line": (_curve(lambda x: x), 0, 1),
    "w": (_curve(lambda x: 4 * (x**2 - 0.5) ** 2), 0, 0.3),
    "diamond": (_diamond, 0.02, 0.02),
    "parabola": (_curve(np.square), 0, 0.4),
    "two_parabolas": (_curve(np.square, mirrored=True), 0, 0.25),
    "circle": (_circle, 0.2, 0.2),
    "sine": (_curve(lambda x: np.sin(4 * np.pi * x)), 0, 0.7),
    "normal_mixture": (_mixture, 0.05, 0.05),
    "clouds": (_clouds, 0.3, 0.3),
}
SHAPES = tuple(_SHAPES)


def generator(rng: Any) -> Generator:
    return np.random.default_rng(seed_from_rng(rng))


def shape(name: str, n: int, *, noise: float = 1.0, rng: Any = None) -> Pair:
    """A sample (x, y) from one of `SHAPES`. In "clouds", x and y are independent.

    Parameters
    ----------
    name : str
        "line", "w", "diamond", "parabola", "two_parabolas", "circle", "sine", "normal_mixture" or "clouds".
    n : int
    noise : float
        Multiplies the standard deviation of the shape's normal noise; 0 leaves the bare shape.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> x, y = hhg.datasets.shape("circle", 100, noise=0)
    >>> bool(np.allclose(x**2 + y**2, 1))
    True
    """
    draw, on_x, on_y = _SHAPES[check_choice("shape", name, SHAPES)]
    n, noise, rng = check_int("n", n, 1), check_real("noise", noise, 0), generator(rng)
    x, y = draw(n, rng)
    return x + rng.normal(0, on_x * noise, n), y + rng.normal(0, on_y * noise, n)


def normal_mixtures(
    components: Sequence[Any], sizes: int | Sequence[int], *, rng: Any = None
) -> tuple[Floats, Array]:
    """A sample (values, groups) in which each group is a mixture of normal distributions.

    Parameters
    ----------
    components : sequence
        For each group, one ``(mean, sd)``, or a list of ``(mean, sd)`` or of ``(mean, sd, weight)``.
    sizes : int or sequence of int
        The size of every group, or of each. Groups are labelled 0, 1, ...
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> values, groups = hhg.datasets.normal_mixtures([(0, 1), [(-1, 0.5), (1, 0.5)]], (2, 3))
    >>> groups.tolist()
    [0, 0, 1, 1, 1]
    """
    if not np.iterable(components) or not (mixtures := [_components(group) for group in components]):
        raise InputError("components must list one mixture for each group, such as [(0, 1), (0.5, 1)]")
    given = list(sizes) if isinstance(sizes, Sequence | np.ndarray) else [sizes] * len(mixtures)
    if len(given) != len(mixtures):
        raise InputError(f"there are {len(mixtures)} mixtures but {len(given)} sizes; give one for each")
    counts, rng, values = [check_int("a group's size", size, 1) for size in given], generator(rng), []
    for mixture, count in zip(mixtures, counts, strict=True):
        chosen = rng.choice(mixture, count, p=mixture[:, 2] / mixture[:, 2].sum())
        values.append(rng.normal(chosen[:, 0], chosen[:, 1]))
    return np.concatenate(values), np.repeat(np.arange(len(counts)), counts)


def _components(group: Any) -> Floats:
    """Rows of mean, standard deviation and weight."""
    try:
        rows = np.array(group, np.float64, ndmin=2)
    except (TypeError, ValueError):
        rows = np.empty((0, 0))
    if rows.shape[1:] not in [(2,), (3,)] or not np.isfinite(rows).all() or (rows[:, 1:] <= 0).any():
        raise InputError(
            f"{group!r} is no normal mixture; give (mean, sd) or (mean, sd, weight) for each component, "
            "with positive sd and weight"
        )
    return np.column_stack([rows, np.ones(len(rows))])[:, :3]
