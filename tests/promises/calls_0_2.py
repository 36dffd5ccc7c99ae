"""Calls of what 0.2 added: exact ties, tails and sparse data."""

import functools

import hhg
from tests.promises.answers import groups, pair, rows_and_tail, screen
from tests.promises.samples import (
    ATOMS,
    CLOSE,
    COUNTS,
    DEEP,
    ECHO,
    EXACT,
    FEW,
    FLAGS,
    FRAME,
    GRADES,
    HALVES,
    LABELS,
    MARGINS,
    MIXED,
    ROWS,
    SMALL,
    SPARSE,
    THIRDS,
    TIED,
    UNTIED,
    X,
    Y,
)


def _screen_finds_margins():
    """A table of the default size, stored the other way round."""
    spec = hhg.independence_test(COUNTS, ECHO, **EXACT, **FEW).spec
    hhg.build_table(spec.transposed() if spec.is_upright else spec, 21_000, seed=2)
    return screen(TIED, **EXACT)


CALLS = {
    **{f"margins: {name}": functools.partial(rows_and_tail, spec) for name, spec in MARGINS.items()},
    "exact ties": lambda: pair(COUNTS, GRADES, **EXACT),
    "exact ties, turned": lambda: pair(GRADES, COUNTS, rng=3, **EXACT, **FEW),
    "exact ties, defaults": lambda: pair(COUNTS, Y, ties="exact", **FEW),
    "exact ties, listed": lambda: pair(GRADES, FLAGS, **EXACT),
    "exact ties, listed, fisher": lambda: pair(COUNTS, FLAGS, combine="fisher", **EXACT, **FEW),
    "exact ties, fisher": lambda: pair(COUNTS, GRADES, combine="fisher", **EXACT, **FEW),
    "exact ties, none": lambda: pair(X, Y, **EXACT, **FEW),
    "exact ties, gaps": lambda: pair(MIXED.gappy, MIXED.grades, nan_policy="omit", **EXACT, **FEW),
    "exact ties, one size": lambda: pair(COUNTS, GRADES, partition=(2, 3), **EXACT, **FEW),
    "exact ties, pearson": lambda: pair(COUNTS, Y, score="pearson", **EXACT, **FEW),
    "exact ties, max": lambda: pair(COUNTS, GRADES, aggregation="max", **EXACT, **FEW),
    "exact ties, constant": lambda: pair(COUNTS, ROWS * 0, **EXACT),
    "exact ties, labels first": lambda: pair(LABELS, COUNTS, **EXACT, **FEW),
    "exact ties, two labels": lambda: pair(LABELS, THIRDS, ties="exact"),
    "exact ties, groups": lambda: groups(COUNTS, LABELS, **EXACT),
    "exact ties, groups of labels": lambda: groups(THIRDS, FLAGS, ties="exact"),
    "exact ties, tail": lambda: pair(COUNTS, ECHO, **EXACT, **FEW, **DEEP),
    "exact ties, tail of groups": lambda: groups(COUNTS, THIRDS, rng=2, **EXACT, **FEW, **DEEP),
    "exact ties, information": lambda: hhg.mutual_information(COUNTS, GRADES, ties="exact"),
    "tail": lambda: pair(X, CLOSE, **SMALL, **FEW, **DEEP),
    "tail, not reached": lambda: pair(X, Y, **SMALL, **FEW, **DEEP),
    "tail, fisher": lambda: pair(X, CLOSE, combine="fisher", **SMALL, **FEW, **DEEP),
    "tail, one size": lambda: pair(X, CLOSE, partition=2, **SMALL, **FEW, **DEEP),
    "tail, groups": lambda: groups(X, HALVES, **SMALL, **FEW, **DEEP),
    "screen, every column": lambda: screen(FRAME, **ATOMS),
    "screen, every column of groups": lambda: screen(FRAME, groups=THIRDS, adjust="holm", **ATOMS),
    "screen, one against the rest": lambda: screen(TIED, groups=THIRDS, one_vs_rest=True, **ATOMS),
    "screen, two sets": lambda: screen(TIED, against=UNTIED, adjust="by", **ATOMS),
    "screen, min_pvalue": lambda: screen(UNTIED, **SMALL, **FEW, **DEEP),
    "screen, tails by itself": lambda: screen(UNTIED, alpha=1e-5, **SMALL),
    "screen, groups' tails by itself": lambda: screen(UNTIED, groups=HALVES, alpha=1e-5, **SMALL),
    "screen, sparse": lambda: screen(SPARSE, **ATOMS),
    "exact screen": lambda: screen(MIXED, **EXACT),
    "exact screen, n_replicates": lambda: screen(MIXED, rng=4, **EXACT, **FEW),
    "exact screen, more replicates": lambda: screen(TIED, n_replicates=4500, **EXACT),
    "exact screen, fisher": lambda: screen(MIXED, combine="fisher", **EXACT, **FEW),
    "exact screen, fisher in stages": lambda: screen(TIED, combine="fisher", **EXACT),
    "exact screen, pearson": lambda: screen(TIED, score="pearson", **EXACT, **FEW),
    "exact screen, target": lambda: screen(MIXED, target="counts", **EXACT, **FEW),
    "exact screen, groups": lambda: screen(MIXED, groups="thirds", **EXACT),
    "exact screen, one against the rest": lambda: screen(MIXED, groups="thirds", one_vs_rest=True, **EXACT),
    "exact screen, against names": lambda: screen(MIXED, against=["echo", "labels", "x"], **EXACT, **FEW),
    "exact screen, against data": lambda: screen(TIED, against=UNTIED, **EXACT),
    "exact screen, min_pvalue": lambda: screen(MIXED[["counts", "echo", "x", "close"]], **EXACT, **DEEP),
    "exact screen, min_pvalue, n_replicates": lambda: screen(TIED, **EXACT, **FEW, **DEEP),
    "exact screen, tails by itself": lambda: screen(MIXED[["echo", "x", "close"]], alpha=1e-5, **EXACT),
    "exact screen, stored margins": _screen_finds_margins,
    "exact screen, sparse": lambda: screen(SPARSE, **EXACT),
    "exact screen, sparse groups": lambda: screen(SPARSE, groups=THIRDS, one_vs_rest=True, **EXACT, **FEW),
}
