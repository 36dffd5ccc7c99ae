"""Calls of what 0.3 added: each design in each entry point, and the screens' new options."""

from functools import partial

import numpy as np

import hhg
from tests.promises.answers import groups, pair, rows_and_tail, screen
from tests.promises.samples import DEEP, FEW
from tests.promises.studies import (
    AGE,
    ARM,
    CLOSE,
    COUNTS,
    DESIGNS,
    DONOR,
    GAPPY,
    GENES,
    IS_ILL,
    KIND,
    OF_DONORS,
    POINTS,
    RARE,
    ROWS,
    SECOND_SET,
    SIGNAL,
    SITE,
    SMALL,
    SPARSE,
    USES,
    WEAK,
)

# In 0.3 these were wrong under strata or a covariate.
UNRECORDED = ("spearman", "log2_fold_change", "mean", "mean_other", "mutual_information")
MAIN_DESIGNS = ("strata", "covariate", "series", "series in strata", "clusters", "clusters in strata")
DRAWN = SMALL | FEW
EXACT = SMALL | {"ties": "exact"}


def _screen(data, **options):
    columns = screen(data, **options)
    if "strata" in options or "covariate" in options:
        return {name: values for name, values in columns.items() if name not in UNRECORDED}
    return columns


def _other(test, *data, **options):
    found = test(*data, **options).to_dict()
    return {name: value for name, value in found.items() if name not in ("version", "table", "spec")}


def _statistics(test, x, y, design):
    spec = test(x, y, **design, **DRAWN).spec
    return hhg.statistics(spec, x, y, **design).tolist()


def _table(test, x, y, design):
    return rows_and_tail(test(x, y, **design, **DRAWN).spec)


def _labels(design):
    """A variable that is weakly related to SIGNAL, one that is strongly related, and groups."""
    if "clusters" in design:
        return np.cos(DONOR * 4.3), AGE, ARM
    return WEAK, CLOSE, KIND


def _target_first(target):
    return GENES.assign(a=target)[["a", *GENES]]


def _under_every_design(design):
    weak, _, labels = _labels(design)
    options = design | DRAWN
    calls = {
        "pair": partial(pair, SIGNAL, weak, **options),
        "tied pair": partial(pair, weak, COUNTS, rng=3, **options),
        "groups": partial(groups, COUNTS, labels, **options),
        "statistics": partial(_statistics, hhg.independence_test, SIGNAL, weak, design),
        "statistics of groups": partial(_statistics, hhg.ksample_test, COUNTS, labels, design),
        "distances": partial(_other, hhg.multivariate_test, POINTS, weak, 99, rng=4, **design),
        "distances by group": partial(_other, hhg.multivariate_ksample_test, POINTS, labels, 99, **design),
        "screen of a target": partial(_screen, _target_first(weak), target="a", **options),
        "screen of groups": partial(_screen, GENES, groups=labels, **options),
    }
    if "clusters" not in design:
        calls["screen"] = partial(_screen, GENES, **options)
    return calls


def _tests_under_a_main_design(design):
    weak, strong, labels = _labels(design)
    options = design | DRAWN
    points = {"n_points": 2, **options}
    return {
        "defaults": partial(pair, COUNTS, weak, **design, **FEW),
        "defaults of groups": partial(groups, SIGNAL, labels, **design, **FEW),
        "fisher": partial(pair, SIGNAL, weak, combine="fisher", **options),
        "fisher of groups": partial(groups, SIGNAL, labels, combine="fisher", **options),
        "one size": partial(pair, SIGNAL, weak, partition=(2, 3), **options),
        "pearson": partial(pair, COUNTS, weak, score="pearson", **options),
        "max": partial(pair, COUNTS, weak, aggregation="max", **options),
        "categories": partial(pair, labels, COUNTS, **options),
        "two groups": partial(groups, RARE, IS_ILL, **options),
        "gaps": partial(pair, GAPPY.counts, weak, nan_policy="omit", **options),
        "gaps in groups": partial(groups, GAPPY.weak, labels, nan_policy="omit", **options),
        "tail": partial(pair, SIGNAL, strong, **options, **DEEP),
        "tail of groups": partial(groups, SIGNAL, strong > np.median(strong), **options, **DEEP),
        "distances, stopped": partial(
            _other, hhg.multivariate_test, POINTS, weak, 199, stop_after=5, **design
        ),
        "reference points": partial(_other, hhg.reference_point_test, POINTS, weak, **points),
        "reference groups": partial(_other, hhg.reference_point_ksample_test, POINTS, labels, **points),
    }


def _screens_of_groups(labels, options):
    first, second, third = np.unique(labels).tolist()
    of_groups = partial(_screen, groups=labels, **options)
    return {
        "one against the rest": partial(of_groups, GENES, one_vs_rest=True),
        "reference": partial(of_groups, GENES, reference=second),
        "only two groups": partial(of_groups, GENES, only_groups=[first, third]),
        "only one against the rest": partial(of_groups, GENES, one_vs_rest=True, only_groups=[third]),
        "scale": partial(of_groups, GENES[["counts", "rare"]], scale="counts"),
        "sparse groups": partial(of_groups, SPARSE, one_vs_rest=True),
        "screen of groups with gaps": partial(of_groups, GAPPY),
    }


def _screens_under_a_main_design(design):
    weak, strong, labels = _labels(design)
    options = design | DRAWN
    data = _target_first(strong)
    of_target = partial(_screen, data, target="a", **design, **SMALL)
    calls = _screens_of_groups(labels, options) | {
        "screen in stages": of_target,
        "screen, fisher": partial(of_target, combine="fisher", **FEW),
        "screen, min_pvalue": partial(_screen, data[["a", "rare", "signal"]], target="a", **options, **DEEP),
        "screen of discoveries": partial(of_target, resolve="discoveries"),
        "groups' discoveries": partial(
            _screen, GENES, groups=labels, resolve="discoveries", **design, **SMALL
        ),
    }
    if "clusters" in design:
        return calls | {"two sets": partial(_screen, GAPPY, against=OF_DONORS, **options)}
    return calls | {
        "two sets": partial(_screen, GENES, against=SECOND_SET, **options),
        "sparse": partial(_screen, SPARSE, **options),
        "screen with gaps": partial(_screen, GAPPY, rng=2, **options),
    }


def _information(design):
    return [
        hhg.mutual_information(SIGNAL, WEAK, **design),
        hhg.mutual_information(COUNTS, WEAK, m=3, miller_madow=True, n_atoms=6, **design),
        hhg.mutual_information(COUNTS, groups=KIND, **design),
    ]


def _listed():
    """Designs with few arrangements."""
    pairs, few = {"strata": ROWS[:24] // 2}, DONOR < 8
    donors = {"clusters": DONOR[few], **SMALL}
    return {
        "pairs": partial(groups, SIGNAL[:24], ROWS[:24] % 2, **pairs),
        "strata": partial(pair, RARE > 0, COUNTS > 1, strata=SITE),
        "strata, fisher": partial(groups, RARE, IS_ILL, strata=SITE % 2, combine="fisher", **DRAWN),
        "covariate": partial(groups, SIGNAL[:16], ROWS[:16] % 2, covariate=WEAK[:16]),
        "clusters": partial(groups, COUNTS[few], ARM[few], **donors),
        "clusters, fisher": partial(groups, COUNTS[few], IS_ILL[few], combine="fisher", **donors),
        "distances": partial(
            _other, hhg.multivariate_ksample_test, POINTS[few], IS_ILL[few], clusters=DONOR[few]
        ),
        "screen of pairs": partial(_screen, GENES[:24], groups=ROWS[:24] % 2, **pairs),
        "screen of clusters": partial(_screen, GENES[few], groups=IS_ILL[few], **donors),
    }


def _without_a_design():
    logged = np.log1p(GENES[["counts", "rare"]])
    discoveries = partial(_screen, resolve="discoveries", **EXACT)
    calls = {
        "discoveries": partial(discoveries, GENES),
        "discoveries, holm": partial(discoveries, GAPPY, adjust="holm", alpha=0.01),
        "discoveries, fisher": partial(discoveries, GENES, combine="fisher"),
        "discoveries of groups": partial(discoveries, SPARSE, groups=KIND, one_vs_rest=True),
    }
    for scale in ("log1p", "log2p1", "log2"):
        calls[scale] = partial(_screen, logged, groups=KIND, reference="b", scale=scale, **EXACT, **FEW)
    return calls


def _named(prefix, calls):
    return {f"{prefix}: {name}": call for name, call in calls.items()}


def _calls():
    calls = _named("listed", _listed()) | _named("free", _without_a_design())
    calls |= _named("random ties", _screens_of_groups(KIND, DRAWN))
    calls |= _named("exact ties", _screens_of_groups(KIND, EXACT | FEW))
    calls |= _named("table of a design", {name: partial(_table, *use) for name, use in USES.items()})
    for name, design in DESIGNS.items():
        calls |= _named(name, _under_every_design(design))
        if name in MAIN_DESIGNS:
            calls |= _named(name, _tests_under_a_main_design(design) | _screens_under_a_main_design(design))
        if "series" not in design and "clusters" not in design:
            calls[f"information: {name}"] = partial(_information, design)
    return calls


CALLS = _calls()
