"""Metrics: from observations to distances, and from those to ranks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import distance

from hhg._data.points import as_points, as_square, check_distances, warn_if_distances
from hhg._data.variables import Variable
from hhg_core.arrays import Array, Floats
from hhg_core.cost import Cost
from hhg_core.errors import InputError, warn
from hhg_core.multivariate.kernels import RankedDistances, rank_distances
from hhg_core.options import check_choice
from hhg_core.strata import examples_of

Metric = str | Callable[[Floats, Floats], float]

PRECOMPUTED = "precomputed"
# Only the order of distances matters, so the squared Euclidean distance needs no code of its own.
_ALIASES = {"manhattan": "cityblock", "sqeuclidean": "euclidean"}
_NORMS = {"euclidean": 2, "cityblock": 1, "chebyshev": np.inf}
_OTHERS = ("seuclidean", "mahalanobis", "cosine", "correlation", "braycurtis", "canberra", "jensenshannon")
_NAMES = (*_NORMS, *_ALIASES, *_OTHERS, "hamming", "jaccard")
_SHIFTABLE = (*_NORMS, "seuclidean", "mahalanobis", "correlation", "hamming")
CENTRED_METRICS = (*_NORMS, "seuclidean", "mahalanobis")
"""Those that keep their meaning when each coordinate is centred or adjusted."""
_EPSILON = float(np.finfo(np.float64).eps)
_LARGE = 2**31  # Smaller whole numbers lose nothing in floats' arithmetic.
_ROUNDING_TOLERANCE = 1e-12


def check_metric(metric: Any, *, precomputed: bool = True) -> Metric:
    if callable(metric):
        return metric
    name = check_choice("metric", metric, (*_NAMES, PRECOMPUTED) if precomputed else _NAMES)
    return _ALIASES.get(name, name)


def check_metric_pair(metric: Any, *, precomputed: bool = True) -> tuple[Metric, Metric]:
    both = metric if isinstance(metric, tuple | list) else (metric, metric)
    if len(both) != 2:
        raise InputError(f"metric must be one metric, or a pair for x and y, not {len(both)} of them")
    return check_metric(both[0], precomputed=precomputed), check_metric(both[1], precomputed=precomputed)


def _comparable(rows: Array, tolerance: float) -> Array:
    """Large whole distances as their ranks: nothing rounded them, so only a wider tolerance may tie them."""
    if tolerance > _ROUNDING_TOLERANCE or (largest := rows.max()) < _LARGE:
        return rows
    is_whole = (rows.dtype.kind != "f" or largest < 2**53) and not (rows % 1).any()
    return np.unique(rows, return_inverse=True)[1].reshape(rows.shape) if is_whole else rows


@dataclass(frozen=True, eq=False)
class Space:
    """One variable's observations with their metric, or its distance matrix."""

    name: str
    values: Array
    metric: Metric
    labels: Any = None

    @classmethod
    def of(cls, data: Any, name: str, metric: Metric) -> "Space":
        values, labels = (as_square if metric == PRECOMPUTED else as_points)(data, name)
        if metric != PRECOMPUTED:
            warn_if_distances(values, name)
        return cls(name, values, metric, labels)

    @property
    def rows(self) -> Variable:
        """A variable whose keys are row numbers, so that `complete_rows` says which rows remain."""
        rows = np.arange(len(self.values))
        gaps = None if self.metric == PRECOMPUTED else (self.values != self.values).any(axis=1)
        missing = gaps if gaps is not None and gaps.any() else None
        return Variable(self.name, rows, missing, rows, self.labels)

    @property
    def metric_name(self) -> str:
        return self.metric if isinstance(self.metric, str) else getattr(self.metric, "__name__", "custom")

    def cost(self, n: int) -> Cost:
        """Of ranking the distances between n of the rows, apart from the ranks' own memory."""
        if callable(self.metric):
            return Cost(2e-6 * n * n, 12 * n * n)
        return Cost((4e-8 + 1e-9 * self.values.shape[1] * (self.metric != PRECOMPUTED)) * n * n)

    def take(self, rows: Array) -> "Space":
        if len(rows) == len(self.values) and (np.diff(rows) > 0).all():
            return self
        if self.metric != PRECOMPUTED:
            return Space(self.name, self.values[rows], self.metric)
        return Space(self.name, self.values[np.ix_(rows, rows)], self.metric)

    @property
    def alike(self) -> Array:
        """A number for each observation, which equal ones share; in their order, if they have one."""
        return np.unique(
            self.values if self.metric == PRECOMPUTED else self._floats, axis=0, return_inverse=True
        )[1].ravel()

    @property
    def from_an_end(self) -> Floats:
        """The distances from an outlying observation, which put the others in an order."""

        def from_row(row: Any) -> Floats:
            return (
                self.values[row]
                if self.metric == PRECOMPUTED
                else self.distances_from(self.values[row, None])[0]
            )

        return from_row(from_row(0).argmax())

    def within(self, strata: Array | None) -> "Space":
        """Each stratum centred and scaled to one spread, which no rearrangement within it changes.

        Otherwise the strata's own pattern could hide an effect that runs against it.
        """
        if strata is None or not strata.any():
            return self
        if self.metric not in CENTRED_METRICS:
            warn(
                f"strata cannot be centred under the {self.metric_name} metric. The test keeps its level, "
                f"but if they differ much in {self.name} it can miss an effect within them"
            )
            return self
        sizes, moved = np.bincount(strata), self._prepared - self._prepared[examples_of(strata)][strata]
        moved -= np.column_stack([np.bincount(strata, column) / sizes for column in moved.T])[strata]
        spreads = np.sqrt(np.bincount(strata, np.square(moved).sum(axis=1)) / sizes)
        metric = self.metric if self.metric in _NORMS else "euclidean"
        return Space(self.name, moved / np.where(spreads > 0, spreads, 1)[strata, None], metric)

    def ranked(self, tolerance: float) -> RankedDistances:
        values, slack = self.values, np.zeros(len(self.values))
        if self.metric == PRECOMPUTED:
            check_distances(values, self.name)
            return RankedDistances(
                rank_distances(lambda a, b: _comparable(values[a:b], tolerance), slack, tolerance)
            )
        if callable(self.metric):
            matrix = distance.squareform(self._checked(lambda: distance.pdist(self._floats, self._call)))
            return RankedDistances(rank_distances(lambda a, b: matrix[a:b], slack, tolerance))
        if tolerance:
            slack += self._rounding()
        ranks = rank_distances(lambda a, b: self._distances(self._floats[a:b]), slack, tolerance)
        on_line = self.metric in _NORMS and values.shape[1] == 1
        return RankedDistances(ranks, values[:, 0].argsort() if on_line else None)

    def distances_from(self, centres: Array) -> Floats:
        """One row for each centre: its distances to the observations, up to a common factor."""
        return self._distances(self._shifted(centres))

    def _distances(self, centres: Floats) -> Floats:
        if callable(self.metric):
            return self._checked(lambda: distance.cdist(centres, self._floats, self._call))
        # Whitening first keeps these two from being fitted anew to each block of centres.
        metric = "euclidean" if self.metric in ("seuclidean", "mahalanobis") else self.metric
        if self.values.shape[1] == 1 and metric == "euclidean":
            metric = "cityblock"  # The same, without squares that could underflow.
        return self._checked(lambda: distance.cdist(self._prepare(centres), self._prepared, metric))

    @cached_property
    def _origin(self) -> list[int]:
        """A middle value of each column of large whole numbers, if the metric ignores a shift; else 0."""
        origin = [0] * self.values.shape[1]
        if self.metric in _SHIFTABLE:
            some = np.sort(self.values[:: len(self.values) // 100 + 1], axis=0)
            for column, middle in enumerate(some[len(some) // 2].tolist()):
                is_large = _LARGE <= abs(middle) < (np.inf if isinstance(middle, int) else 2**64)
                if is_large and not (self.values[:, column] % 1).any():
                    origin[column] = int(middle)
        return [min(origin, key=abs)] * len(origin) if self.metric == "correlation" else origin

    def _shifted(self, points: Array) -> Floats:
        """The origin is subtracted exactly, before floats round anything."""
        floats = points.astype(float, copy=any(self._origin))
        for column, origin in enumerate(self._origin):
            if origin:
                floats[:, column] = [int(v) - origin + (v - int(v)) for v in points[:, column].tolist()]
        return floats

    @cached_property
    def _floats(self) -> Floats:
        floats = self._shifted(self.values)
        columns = zip(floats.T, self.values.T, strict=True) if self.values.dtype == object else ()
        if any(len(np.unique(rounded)) < len(set(exact)) for rounded, exact in columns):
            warn(
                f"{self.name} has whole numbers so large that the {self.metric_name} metric rounds some that "
                "differ to one; if that matters, pass their distances with metric='precomputed'"
            )
        return floats

    @cached_property
    def _prepared(self) -> Floats:
        return self._prepare(self._floats)

    def _prepare(self, points: Floats) -> Floats:
        if self.metric in _NORMS:
            return np.ldexp(points, -self._exponent)
        if self.metric in ("seuclidean", "mahalanobis"):
            scaled = (points - self._floats[0]) / self._deviations
            return scaled if self.metric == "seuclidean" else scaled @ self._whitening
        return points

    @cached_property
    def _exponent(self) -> int:
        """Scaling by a power of two is exact, and keeps squares from overflowing or vanishing."""
        return int(np.frexp(np.abs(self._floats).max())[1])

    @cached_property
    def _deviations(self) -> Floats:
        return np.where(np.ptp(self._floats, axis=0) > 0, self._floats.std(axis=0), np.inf)

    @cached_property
    def _whitening(self) -> Floats:
        scaled = (self._floats - self._floats.mean(axis=0)) / self._deviations
        variances, axes = np.linalg.eigh(scaled.T @ scaled)
        if variances[0] <= 1e-10 * variances[-1]:
            raise InputError(
                f"the covariance of {self.name} is singular, so it has no Mahalanobis distance; "
                "drop constant and redundant columns, or use metric='seuclidean'"
            )
        return axes / np.sqrt(variances)

    def _rounding(self) -> Floats | float:
        """How far rounding of the coordinates can part equal distances, however short these are."""
        if self.metric in ("cosine", "correlation"):
            return 8 * _EPSILON  # These are differences from 1.
        inexact = self._floats * (self._floats != np.rint(self._floats)).any(axis=0)
        if self.metric in _NORMS:
            scaled = self._prepare(inexact)
            return 4 * _EPSILON * np.linalg.norm(scaled, _NORMS[str(self.metric)], axis=1)
        return 0.0

    def _call(self, u: Floats, v: Floats) -> float:
        assert callable(self.metric)
        value = np.asarray(self.metric(u, v))
        if value.size != 1 or value.dtype.kind not in "biuf":
            raise InputError(
                f"the metric of {self.name} must return one number for two rows, not {value!r}; "
                "to supply a whole matrix, pass it with metric='precomputed'"
            )
        return float(value.item())

    def _checked(self, compute: Callable[[], Floats]) -> Floats:
        distances = compute()
        if not np.isfinite(distances).all():
            raise InputError(
                f"the {self.metric_name} metric gives NaN or infinite distances on {self.name}, as some "
                "do for constant or all-zero rows; drop those rows, or choose another metric"
            )
        if distances.min() < -(_EPSILON**0.5) * max(1, distances.max()):
            raise InputError(
                f"the {self.metric_name} metric gives negative distances on {self.name}; "
                "it must grow from 0 as rows differ"
            )
        return distances
