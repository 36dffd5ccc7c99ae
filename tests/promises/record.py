"""What a release answers, so that later versions can be held to it.

With a release's code first on the path, `python tests/promises/record.py FOLDER` writes its record.
"""

import argparse
import contextlib
import functools
import inspect
import io
import json
import pickle
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hhg

N = 36
ROWS = np.arange(N)
X = np.sin(ROWS * 1.7)
Y = X**2 + np.cos(ROWS * 4.3) / 2
COUNTS, FLAGS = np.floor(3 * X + 3).astype(int), Y > 0.6
LABELS = np.array(["b", "c", "a"])[(ROWS * 5 // 3 + (X > 0)) % 3]
POINTS = np.column_stack([X, COUNTS, np.cos(ROWS)])
FRAME = pd.DataFrame(
    {"x": X, "y": Y, "counts": COUNTS, "flags": FLAGS, "gappy": np.where(ROWS % 17, Y, np.nan)}
)
FEW = {"n_replicates": 299}
ATOMS = {"n_atoms": 9, "m_max": 4, **FEW}
SPECS = {
    "pairs": hhg.IndependenceSpec(N, n_atoms=9, m_max=3),
    "drawn tables": hhg.IndependenceSpec(5000, n_atoms=4, score="pearson"),
    "series": hhg.IndependenceSpec(10**6, n_atoms=3),
    "full": hhg.IndependenceSpec(12, m_max=3),
    "ddp": hhg.IndependenceSpec(12, partitions="ddp", m_max=5),
    "groups": hhg.KSampleSpec((16, 20), aggregation="max"),
    "listed": hhg.KSampleSpec((3, 4)),
    "penalised": hhg.PenalisedSpec(hhg.KSampleSpec((16, 20)), "ds"),
    "neighbours": hhg.NeighbourSpec(12),
    "custom": hhg.CustomSpec("shift-scale", sizes=(16, 20)),
}
COMMANDS = "test screen build list show verify copy remove clean index import-r request status cancel serve"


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


def stored_objects():
    table = hhg.build_table(SPECS["pairs"], 40)
    return {
        **SPECS,
        "table": table,
        "result": hhg.independence_test(COUNTS, Y, table=table),
        "custom result": hhg.ksample_test(X, ROWS < 16, table=hhg.build_table(SPECS["custom"], 40)),
        "distance result": hhg.multivariate_test(POINTS, Y, 19, keep_permuted=True),
        "reference result": hhg.reference_point_test(POINTS, Y, points=(POINTS[:2], Y[:2]), table=table),
        "study": hhg.power_study(lambda x, y: 0.5, lambda rng: (X, Y), n_datasets=2),
        "request": hhg.Repository("memory://pickled").request(SPECS["pairs"], 50),
        "repository": hhg.Repository("memory://pickled"),
        "names": {name: getattr(hhg, name) for name in hhg.__all__},
    }


def parameters():
    """For each public function, class and method: every parameter's name, kind and default."""
    found = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (hhg, hhg.datasets, hhg.plot)
        for name in module.__all__
    }
    for name, value in list(found.items()):
        if inspect.isclass(value) and not issubclass(value, BaseException):
            found |= {f"{name}.{member}": getattr(value, member) for member in dir(value) if member[0] != "_"}

    def of(value):
        if not callable(value) or (inspect.isclass(value) and issubclass(value, BaseException | hhg.Request)):
            return []
        listed = inspect.signature(value).parameters.values()
        return [
            [each.name, each.kind.name, repr(each.default)] for each in listed if "VAR" not in each.kind.name
        ]

    return {name: of(value) for name, value in found.items()}


def flags():
    """Each command's flags, with the values that they are limited to."""
    from hhg._cli.main import main

    found = {}
    for command in COMMANDS.split():
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([command, "--help"])
        entries = " ".join(re.findall(r"(?m)^  (-\S.*?)(?:  |$)", text.getvalue()))
        found[command] = sorted(set(re.findall(r"--?[a-z][\w-]*(?: \{.*?\})?", entries)))
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", hhg.HHGWarning)
    record = {
        "answers": {name: call() for name, call in CALLS.items()},
        "parameters": parameters(),
        "flags": flags(),
    }
    objects = stored_objects()
    record["printed"] = {name: repr(value) for name, value in objects.items() if name.endswith("result")}
    (folder / "record.json").write_text(json.dumps(record) + "\n")
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))
    print(f"recorded hhg-tables {hhg.__version__}", file=sys.stderr)
