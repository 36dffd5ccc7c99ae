"""Calls of what 0.1 had: seeded tables, tests with random ties, and screens."""

import functools

import pandas as pd

import hhg
from tests.promises.samples import (
    ATOMS,
    COUNTS,
    FEW,
    FLAGS,
    FRAME,
    LABELS,
    POINTS,
    ROWS,
    SPECS,
    N,
    X,
    Y,
)


def _table(spec):
    table = hhg.build_table(spec, 40, seed=3)
    arrays = (table.values, table.minp_counts, table.fisher)
    return [table.name, *(array.tolist() for array in arrays)]


def _test(test, *data, **options):
    result = test(*data, **options)
    return [result.pvalue, result.statistic, result.n]


def _screen(data=FRAME, **options):
    pairs = hhg.pairwise(data, nan_policy="omit", **ATOMS, **options)
    return [pairs[name].tolist() for name in ("x", "y", "n", "pvalue", "qvalue", "mutual_information")]


def _study():
    def generate(rng):
        return X + rng.integers(3, size=N), COUNTS

    study = hhg.power_study(functools.partial(hhg.independence_test, **ATOMS), generate, n_datasets=4, rng=2)
    return [study.pvalues.tolist(), study.null_pvalues.tolist()]


CALLS = {
    **{f"table: {name}": functools.partial(_table, spec) for name, spec in SPECS.items()},
    "pair": lambda: _test(hhg.independence_test, X, Y, **ATOMS),
    "tied pair": lambda: _test(hhg.independence_test, COUNTS, FLAGS, rng=5, combine="fisher", **ATOMS),
    "gaps": lambda: _test(hhg.independence_test, FRAME.gappy, COUNTS, nan_policy="omit", **ATOMS),
    "series in two orders": lambda: _test(hhg.independence_test, FRAME.x, FRAME.y[::-1], **ATOMS),
    "one size": lambda: _test(hhg.independence_test, X, FLAGS, partition=(2, 3), **ATOMS),
    "prior": lambda: _test(hhg.independence_test, X, Y, prior="poisson", **ATOMS),
    "groups": lambda: _test(hhg.ksample_test, COUNTS, LABELS, **FEW),
    "categories": lambda: _test(hhg.ksample_test, Y, pd.Categorical(LABELS, list("cba"), True), **FEW),
    "exact": lambda: _test(hhg.ksample_test, X[:7], ROWS[:7] % 2),
    "custom": lambda: _test(hhg.ksample_test, COUNTS, LABELS, custom="shift-scale", **FEW),
    "information": lambda: hhg.mutual_information(COUNTS, Y, miller_madow=True, n_atoms=9),
    "distances": lambda: _test(hhg.multivariate_test, POINTS, Y, 199, rng=4),
    "distances by group": lambda: _test(hhg.multivariate_ksample_test, POINTS, LABELS, 199, stop_after=9),
    "reference points": lambda: _test(hhg.reference_point_test, POINTS, Y, n_points=2, **ATOMS),
    "reference groups": lambda: _test(hhg.reference_point_ksample_test, POINTS, LABELS, n_points=2, **FEW),
    "screen": _screen,
    "screen of a target": lambda: _screen(target=list(COUNTS), rng=1),
    "screen of groups": lambda: _screen(groups=pd.Series(LABELS, name="kind")[::-1]),
    "screen of a mapping": lambda: _screen({"a": FRAME.counts[::-1], "b": FRAME["flags"][1:]}),
    "screen by rows": lambda: _screen(POINTS.T, variables="rows"),
    "power": _study,
}
