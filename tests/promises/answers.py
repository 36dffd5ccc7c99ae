"""What the tests and screens answer, as JSON values."""

import pandas as pd

import hhg
from tests.promises.samples import DEEP


def fields(result):
    found = {name: value for name, value in result.to_dict().items() if name not in ("version", "table")}
    return found | {"key": result.spec.key, "n_replicates": result.n_replicates}


def pair(x, y, **options):
    return fields(hhg.independence_test(x, y, **options))


def groups(values, labels, **options):
    return fields(hhg.ksample_test(values, labels, **options))


def screen(data, **options):
    pairs = hhg.pairwise(data, nan_policy="omit", **options)
    return {name: [None if pd.isna(each) else each for each in pairs[name].tolist()] for name in pairs}


def rows_and_tail(spec):
    tail = hhg.build_table(spec, 40, seed=3, **DEEP).tail
    return {
        "key": spec.key,
        "columns": list(spec.columns),
        "rows": hhg.simulate(spec, 5, seed=3).tolist(),
        "thresholds": tail.thresholds[::8].tolist(),
        "pvalues": tail.pvalues[::8].tolist(),
    }
