"""Power studies: how often any tests reject on samples from any generator."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hhg._data.containers import row_labels
from hhg._data.frames import plainest_array
from hhg._data.pairing import warn_if_misaligned
from hhg._nulls.source import pinning_tables
from hhg_core.arrays import Floats
from hhg_core.display.html import grid_html
from hhg_core.display.text import grid_text
from hhg_core.errors import InputError
from hhg_core.options import check_int, check_real, seed_from_rng

Test = Callable[[Any, Any], Any]

_COLUMNS = ("test", "power", "standard_error", "level", "alpha", "false_positive_rate", "true_positive_rate")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PowerStudy:
    """The p-values of a `power_study`, from which `power` and `roc` make curves.

    Attributes
    ----------
    tests : tuple of str
    parameter : str or None
        The generator's argument that was varied.
    values : tuple
        Its values; ``(None,)`` if nothing was varied.
    pvalues, null_pvalues : (tests, values, datasets) array
        On the samples as drawn, and with their second variable shuffled.
    """

    tests: tuple[str, ...]
    parameter: str | None
    values: tuple[Any, ...]
    pvalues: Floats
    null_pvalues: Floats

    def power(self, alpha: float = 0.05) -> pd.DataFrame:
        """Power curves: one row for each test and value.

        The columns are "test", the parameter (if any), "power" (the share of p-values at most `alpha`),
        its "standard_error", and "level" (that share on the shuffled samples).

        Parameters
        ----------
        alpha : float
            The tests' level.
        """
        alpha, rows = check_real("alpha", alpha, 0, 1), []
        for labels, pvalues, null in self._cases():
            power, level = (pvalues <= alpha).mean(), (null <= alpha).mean()
            error = np.sqrt(power * (1 - power) / len(pvalues))
            rows.append({**labels, "power": power, "standard_error": error, "level": level})
        return pd.DataFrame(rows)

    def roc(self) -> pd.DataFrame:
        """ROC curves: for each test and value, rows that run from (0, 0) to (1, 1).

        The columns are "test", the parameter (if any), "alpha" (the threshold; -inf in the first row),
        "false_positive_rate" and "true_positive_rate".
        """
        rows = []
        for labels, pvalues, null in self._cases():
            alphas = np.append(-np.inf, np.union1d(pvalues, null))
            false, true = (np.sort(p).searchsorted(alphas, side="right") / len(p) for p in (null, pvalues))
            rows += [
                {**labels, "alpha": alpha, "false_positive_rate": x, "true_positive_rate": y}
                for alpha, x, y in zip(alphas, false, true, strict=True)
            ]
        return pd.DataFrame(rows)

    def _cases(self) -> Iterator[tuple[dict[str, Any], Floats, Floats]]:
        for test, value in np.ndindex(self.pvalues.shape[:2]):
            setting = {self.parameter: self.values[value]} if self.parameter else {}
            labels = {"test": self.tests[test], **setting}
            yield labels, self.pvalues[test, value], self.null_pvalues[test, value]

    def _grid(self) -> tuple[str, list[str], list[list[object]]]:
        shares = (self.pvalues <= 0.05).mean(axis=2).T
        rows = [
            [value if self.parameter else "power", *(f"{share:.3f}" for share in row)]
            for value, row in zip(self.values, shares, strict=True)
        ]
        title = f"Power at level 0.05, from {self.pvalues.shape[2]:,} data sets each"
        return title, [self.parameter or "", *self.tests], rows

    def __repr__(self) -> str:
        title, header, rows = self._grid()
        return f"{title}\n{grid_text(header, rows)}"

    def _repr_html_(self) -> str:
        return grid_html(*self._grid())


def power_study(
    tests: Test | Mapping[str, Test],
    generate: Callable[..., tuple[Any, Any]],
    *,
    over: Mapping[str, Iterable[Any]] | None = None,
    n_datasets: int = 500,
    rng: Any = None,
) -> PowerStudy:
    """Run tests on many generated samples, and on the same samples with the dependence shuffled away.

    Parameters
    ----------
    tests : callable, or mapping from names to callables
        ``test(x, y)`` returns a p-value, a ``(statistic, pvalue)`` pair or an object with a ``pvalue``.
        Every test sees the same samples.
    generate : callable
        ``generate(rng=generator)`` returns one sample: ``(x, y)`` or ``(values, groups)``.
    over : mapping, optional
        One more keyword of `generate` and its values, such as ``{"n": [20, 50, 100]}``.
    n_datasets : int
        Samples for each value.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    PowerStudy

    Examples
    --------
    >>> from functools import partial
    >>> from scipy.stats import spearmanr
    >>> line = partial(hhg.datasets.shape, "line")
    >>> study = hhg.power_study(spearmanr, line, over={"n": [10, 200]}, n_datasets=50)
    >>> study.power().columns.tolist()
    ['test', 'n', 'power', 'standard_error', 'level']
    """
    named = dict(tests) if isinstance(tests, Mapping) else {getattr(tests, "__name__", "test"): tests}
    if not named or not all(map(callable, named.values())):
        raise InputError("tests must be a function of (x, y), or a dict from names to such functions")
    if not callable(generate):
        raise InputError("generate must be a function that takes rng= and returns a sample, not a sample")
    parameter, values = _setting(over)
    n_datasets, seed = check_int("n_datasets", n_datasets, 1), seed_from_rng(rng)
    found = np.empty((2, len(named), len(values), n_datasets))
    with pinning_tables():
        for value, dataset in np.ndindex(len(values), n_datasets):
            stream = np.random.default_rng([seed, value, dataset])
            x, y = _as_arrays(generate(**({parameter: values[value]} if parameter else {}), rng=stream))
            for kind, second in enumerate([y, y[stream.permutation(len(y))]]):
                for index, (name, test) in enumerate(named.items()):
                    # Copies, so that a test which sorts in place cannot spoil the next one's sample.
                    found[kind, index, value, dataset] = _pvalue(name, test(x.copy(), second.copy()))
    return PowerStudy(
        tests=tuple(map(str, named)),
        parameter=parameter,
        values=values,
        pvalues=found[0],
        null_pvalues=found[1],
    )


def _as_arrays(sample: Any) -> tuple[Any, Any]:
    if not isinstance(sample, tuple | list | np.ndarray) or len(sample) != 2:
        raise InputError("generate must return a pair: (x, y), or (values, groups)")
    warn_if_misaligned(row_labels(sample[0]), row_labels(sample[1]), "the two halves of a sample")
    return plainest_array(sample[0]), plainest_array(sample[1])


def _setting(over: Any) -> tuple[str | None, tuple[Any, ...]]:
    if over is None:
        return None, (None,)
    if isinstance(over, Mapping) and len(over) == 1:
        [(name, values)] = over.items()
        if name in (*_COLUMNS, "rng"):
            raise InputError(f"the study itself uses the name {name!r}; rename that argument of generate")
        listed = tuple(values) if np.iterable(values) and not isinstance(values, str) else ()
        if isinstance(name, str) and listed:
            return name, listed
    raise InputError(f"over must name one argument and list its values, as in {{'n': [20, 50]}}: {over!r}")


def _pvalue(name: str, outcome: Any) -> float:
    if hasattr(outcome, "pvalue"):
        outcome = outcome.pvalue
    elif isinstance(outcome, tuple) and len(outcome) == 2:
        outcome = outcome[1]
    if isinstance(outcome, np.ndarray) and outcome.size == 1:
        outcome = outcome.item()
    return check_real(f"the p-value from {name!r}", outcome, 0, 1)
