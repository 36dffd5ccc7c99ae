"""What a release answers, so that later versions can be held to it.

With a release's code first on the path, `python tests/promises/record.py FOLDER` writes its record.
"""

import argparse
import contextlib
import functools
import inspect
import io
import json
import os
import pickle
import re
import shutil
import sys
import tempfile
import threading
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse

import hhg
from hhg_dask.executors import Threads
from hhg_dask.service.loop import Service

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

# Since 0.2: exact ties, strata, tails and sparse data.
GRADES = np.floor(2.5 * Y + 1.3).astype(int)
ECHO = np.floor(2.6 * X + 3 + np.cos(ROWS * 2.9) / 3).astype(int)  # With COUNTS, it beats every replicate.
CLOSE = X + np.cos(ROWS * 2.9) / 3
THIRDS = np.array(["low", "mid", "top"])[np.argsort(np.argsort(CLOSE)) // 12]
HALVES, BATCHES = np.sort(CLOSE)[15] < CLOSE, ROWS % 5 // 2
MIXED = FRAME.assign(
    close=CLOSE, echo=ECHO, grades=np.where(ROWS % 11, GRADES, np.nan), labels=LABELS, thirds=THIRDS
)
TIED, UNTIED = MIXED[["counts", "echo", "flags"]], MIXED[["x", "close", "y"]]
SPARSE = scipy.sparse.csr_array(np.column_stack([COUNTS, ECHO, GRADES, FLAGS * 4]).clip(2) - 2)
SMALL = {"n_atoms": 9, "m_max": 3}
EXACT, DEEP = {"ties": "exact", **SMALL}, {"min_pvalue": 1e-7, "n_islands": 8}
BY_STRATUM = [(9, 4, 3, 6), (2, 8, 7, 5), (5, 5, 1, 9)], [(10, 5, 7), (6, 9, 7), (4, 4, 12)]
MARGINS = {
    "plain": hhg.MarginSpec((16, 17, 11, 20), (20, 18, 26), m_max=3),
    "listed": hhg.MarginSpec((30, 10), (15, 12, 13)),
    "strata": hhg.MarginSpec(*BY_STRATUM, m_max=3),
    "strata of groups": hhg.MarginSpec(*BY_STRATUM, ordered="x", score="pearson"),
    "strata of labels": hhg.MarginSpec(*BY_STRATUM, ordered="neither"),
    "strata, max": hhg.MarginSpec(*BY_STRATUM, m_max=3, aggregation="max"),
    "strata, listed": hhg.MarginSpec([(9, 4), (5, 8)], [(6, 7), (10, 3)]),
    "strata, large": hhg.MarginSpec([(90, 40, 70), (50, 80, 20)], [(60, 140), (100, 50)], ordered="x"),
}


def _result(result):
    found = {name: value for name, value in result.to_dict().items() if name not in ("version", "table")}
    return found | {"key": result.spec.key, "n_replicates": result.n_replicates}


def _pair(x, y, **options):
    return _result(hhg.independence_test(x, y, **options))


def _groups(values, groups, **options):
    return _result(hhg.ksample_test(values, groups, **options))


def _columns(data, **options):
    pairs = hhg.pairwise(data, nan_policy="omit", **options)
    return {name: [None if pd.isna(each) else each for each in pairs[name].tolist()] for name in pairs}


def _rows_and_tail(spec):
    tail = hhg.build_table(spec, 40, seed=3, **DEEP).tail
    return {
        "key": spec.key,
        "columns": list(spec.columns),
        "rows": hhg.simulate(spec, 5, seed=3).tolist(),
        "thresholds": tail.thresholds[::8].tolist(),
        "pvalues": tail.pvalues[::8].tolist(),
    }


def _screen_finds_margins():
    """A table of the default size, stored the other way round."""
    spec = hhg.independence_test(COUNTS, ECHO, **EXACT, **FEW).spec
    hhg.build_table(spec.transposed() if spec.is_upright else spec, 21_000, seed=2)
    return _columns(TIED, **EXACT)


CALLS |= {
    **{f"margins: {name}": functools.partial(_rows_and_tail, spec) for name, spec in MARGINS.items()},
    "exact ties": lambda: _pair(COUNTS, GRADES, **EXACT),
    "exact ties, turned": lambda: _pair(GRADES, COUNTS, rng=3, **EXACT, **FEW),
    "exact ties, defaults": lambda: _pair(COUNTS, Y, ties="exact", **FEW),
    "exact ties, listed": lambda: _pair(GRADES, FLAGS, **EXACT),
    "exact ties, listed, fisher": lambda: _pair(COUNTS, FLAGS, combine="fisher", **EXACT, **FEW),
    "exact ties, fisher": lambda: _pair(COUNTS, GRADES, combine="fisher", **EXACT, **FEW),
    "exact ties, none": lambda: _pair(X, Y, **EXACT, **FEW),
    "exact ties, gaps": lambda: _pair(MIXED.gappy, MIXED.grades, nan_policy="omit", **EXACT, **FEW),
    "exact ties, one size": lambda: _pair(COUNTS, GRADES, partition=(2, 3), **EXACT, **FEW),
    "exact ties, pearson": lambda: _pair(COUNTS, Y, score="pearson", **EXACT, **FEW),
    "exact ties, max": lambda: _pair(COUNTS, GRADES, aggregation="max", **EXACT, **FEW),
    "exact ties, constant": lambda: _pair(COUNTS, ROWS * 0, **EXACT),
    "exact ties, labels first": lambda: _pair(LABELS, COUNTS, **EXACT, **FEW),
    "exact ties, two labels": lambda: _pair(LABELS, THIRDS, ties="exact"),
    "exact ties, groups": lambda: _groups(COUNTS, LABELS, **EXACT),
    "exact ties, groups of labels": lambda: _groups(THIRDS, FLAGS, ties="exact"),
    "exact ties, tail": lambda: _pair(COUNTS, ECHO, **EXACT, **FEW, **DEEP),
    "exact ties, tail of groups": lambda: _groups(COUNTS, THIRDS, rng=2, **EXACT, **FEW, **DEEP),
    "exact ties, information": lambda: hhg.mutual_information(COUNTS, GRADES, ties="exact"),
    "tail": lambda: _pair(X, CLOSE, **SMALL, **FEW, **DEEP),
    "tail, not reached": lambda: _pair(X, Y, **SMALL, **FEW, **DEEP),
    "tail, fisher": lambda: _pair(X, CLOSE, combine="fisher", **SMALL, **FEW, **DEEP),
    "tail, one size": lambda: _pair(X, CLOSE, partition=2, **SMALL, **FEW, **DEEP),
    "tail, groups": lambda: _groups(X, HALVES, **SMALL, **FEW, **DEEP),
    "screen, every column": lambda: _columns(FRAME, **ATOMS),
    "screen, every column of groups": lambda: _columns(FRAME, groups=THIRDS, adjust="holm", **ATOMS),
    "screen, one against the rest": lambda: _columns(TIED, groups=THIRDS, one_vs_rest=True, **ATOMS),
    "screen, two sets": lambda: _columns(TIED, against=UNTIED, adjust="by", **ATOMS),
    "screen, min_pvalue": lambda: _columns(UNTIED, **SMALL, **FEW, **DEEP),
    "screen, tails by itself": lambda: _columns(UNTIED, alpha=1e-5, **SMALL),
    "screen, groups' tails by itself": lambda: _columns(UNTIED, groups=HALVES, alpha=1e-5, **SMALL),
    "screen, sparse": lambda: _columns(SPARSE, **ATOMS),
    "exact screen": lambda: _columns(MIXED, **EXACT),
    "exact screen, n_replicates": lambda: _columns(MIXED, rng=4, **EXACT, **FEW),
    "exact screen, more replicates": lambda: _columns(TIED, n_replicates=4500, **EXACT),
    "exact screen, fisher": lambda: _columns(MIXED, combine="fisher", **EXACT, **FEW),
    "exact screen, fisher in stages": lambda: _columns(TIED, combine="fisher", **EXACT),
    "exact screen, pearson": lambda: _columns(TIED, score="pearson", **EXACT, **FEW),
    "exact screen, target": lambda: _columns(MIXED, target="counts", **EXACT, **FEW),
    "exact screen, groups": lambda: _columns(MIXED, groups="thirds", **EXACT),
    "exact screen, one against the rest": lambda: _columns(MIXED, groups="thirds", one_vs_rest=True, **EXACT),
    "exact screen, against names": lambda: _columns(MIXED, against=["echo", "labels", "x"], **EXACT, **FEW),
    "exact screen, against data": lambda: _columns(TIED, against=UNTIED, **EXACT),
    "exact screen, min_pvalue": lambda: _columns(MIXED[["counts", "echo", "x", "close"]], **EXACT, **DEEP),
    "exact screen, min_pvalue, n_replicates": lambda: _columns(TIED, **EXACT, **FEW, **DEEP),
    "exact screen, tails by itself": lambda: _columns(MIXED[["echo", "x", "close"]], alpha=1e-5, **EXACT),
    "exact screen, stored margins": _screen_finds_margins,
    "exact screen, sparse": lambda: _columns(SPARSE, **EXACT),
    "exact screen, sparse groups": lambda: _columns(SPARSE, groups=THIRDS, one_vs_rest=True, **EXACT, **FEW),
}

WITHIN = {"strata": BATCHES, **SMALL, **FEW}

# For each stored table: the test that it serves, data that beat its replicates, and that test's options.
USES = {
    "pairs": (hhg.independence_test, X, CLOSE, {}),
    "groups": (hhg.ksample_test, X, HALVES, {}),
    "margins": (hhg.independence_test, COUNTS, ECHO, {"ties": "exact"}),
    "strata": (hhg.independence_test, COUNTS, ECHO, {"strata": BATCHES}),
    "strata of groups": (hhg.ksample_test, COUNTS, THIRDS, {"strata": BATCHES}),
}


def answers_with(table, use):
    """In the table's tail and in its body. Moving y within the batches keeps all margins."""
    test, x, y, options = USES[use]
    moved = y.copy()
    for batch in range(3):
        moved[batch == BATCHES] = np.roll(y[batch == BATCHES], 3)
    return [
        _result(test(x, each, table=table, **options, **more))
        for each in (y, moved)
        for more in ({}, {"combine": "fisher"}, {"partition": 2})
    ]


def _serve(repo):
    Service(repo, Threads(1), poll_seconds=0.02).run(threading.Event(), until_idle=True)


def write_repository(folder):
    """Returns the name of the table for each of `USES`."""
    repo = hhg.Repository(folder)
    specs = {use: test(x, y, **more, **SMALL, **FEW).spec for use, (test, x, y, more) in USES.items()}
    remarks = {"author": "A. Member", "note": "for the record"}
    repo.request(SPECS["listed"], 50, **remarks)
    _serve(repo)
    tables = {
        use: hhg.build_table(spec, 320, repo, keep_replicates=use == "groups", **DEEP, **remarks).name
        for use, spec in specs.items()
    }
    hhg.build_table(hhg.KSampleSpec((8, 9)), 320, repo, **DEEP)  # Its tail reaches the end of the null.
    repo.request(specs["groups"], 400, **remarks)
    repo.request(specs["strata"], 400, seed=1, min_pvalue=1e-8, n_islands=8, **remarks)
    repo.request(MARGINS["plain"], 60, **remarks)
    repo.request(SPECS["full"], 60, **remarks).cancel()
    repo.write_index()
    return tables


def answers_from(folder, tables):
    """What a repository holds and answers, and what its open requests lead to. It is changed by that."""
    repo = hhg.Repository(folder)
    found = {"repository": repo, "if_missing": "raise", **FEW}

    def contents():
        return {
            "tables": sorted(each["name"] for each in repo.list()),
            "tails": sorted(each["name"] for each in repo.tails()),
            "requests": sorted([each["id"], each["state"]] for each in repo.status()),
        }

    answers = {
        "contents": contents(),
        "given": {use: answers_with(repo.get(name), use) for use, name in tables.items()},
        "bare": {use: answers_with(repo.get(name.split("+")[0]), use) for use, name in tables.items()},
        "kept": repo.replicates(repo.get(tables["groups"]).spec)[::80].tolist(),
        "pair": _pair(X, CLOSE, **SMALL, **found),
        "groups": _groups(X, HALVES, **SMALL, **found),
        "listed": _groups(X[:7], ROWS[:7] % 2, **found),
        "end of the null": _groups(ROWS[:17], ROWS[:17] < 8, **found),
        "margins": _pair(COUNTS, ECHO, **EXACT, **found),
        "margins, turned": _pair(ECHO, COUNTS, **EXACT, **found),
        "screen": _columns(UNTIED, **SMALL, **found),
        "exact screen": _columns(MIXED[["counts", "echo"]], **EXACT, **found),
    }
    _serve(repo)
    repo = hhg.Repository(folder)
    served = {use: answers_with(repo.get(repo.get(tables[use]).spec), use) for use in ("groups", "strata")}
    return answers | {"served": served, "contents when served": contents()}


def pickled_nulls():
    """Specs, tables with tails and results, all of them used: that may change what a pickle holds."""
    tables, results = {}, {}
    for use, (test, x, y, options) in USES.items():
        results[use] = test(x, y, **options, **SMALL, **FEW, **DEEP)
        tables[use] = results[use].table
    results["listed"] = hhg.independence_test(COUNTS // 2, FLAGS, combine="fisher", **EXACT)
    results["listed labels"] = hhg.independence_test(LABELS, FLAGS, ties="exact")
    results["listed strata"] = hhg.independence_test(FLAGS, HALVES, strata=BATCHES)
    results["cuts"] = hhg.independence_test(COUNTS, GRADES, aggregation="max", **EXACT, n_replicates=40)
    others = {
        "distances": hhg.multivariate_test(POINTS, Y, 19, strata=BATCHES),
        "reference points": hhg.reference_point_test(POINTS, Y, n_points=2, **WITHIN),
    }
    return {"specs": MARGINS, "tables": tables, "results": results, "others": others}


def answers_of(nulls):
    results = nulls["results"]
    return {
        "keys": {name: spec.key for name, spec in nulls["specs"].items()},
        "rows": {name: hhg.simulate(spec, 2).tolist() for name, spec in nulls["specs"].items()},
        "tables": {use: answers_with(table, use) for use, table in nulls["tables"].items()},
        "results": {name: _result(result) for name, result in results.items()},
        "lookups": {name: _result(each.table.lookup(each.statistics)) for name, each in results.items()},
        "listed": _pair(COUNTS // 2, FLAGS, table=results["listed"].table),
        "listed strata": _pair(FLAGS, HALVES, strata=BATCHES, table=results["listed strata"].table),
        "others": {
            name: [each.statistic, each.to_dict()["pvalue"]] for name, each in nulls["others"].items()
        },
    }


def printed(nulls):
    return {
        f"{kind}: {name}": repr(each) for kind in ("results", "others") for name, each in nulls[kind].items()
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


def _alone(call, *arguments):
    """With an empty cache, as each test has: an earlier call's tables and tails would be found."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["HHG_CACHE_DIR"] = cache
        return call(*arguments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir()  # A record is never written again.
    warnings.simplefilter("ignore", hhg.HHGWarning)
    os.environ.pop("HHG_REPOSITORY", None)
    objects, nulls = _alone(stored_objects), _alone(pickled_nulls)
    record = {
        "answers": {name: _alone(call) for name, call in CALLS.items()},
        "parameters": parameters(),
        "flags": flags(),
        "printed": {name: repr(value) for name, value in objects.items() if name.endswith("result")},
        "nulls": _alone(answers_of, nulls),
        "printed nulls": printed(nulls),
        "tables": _alone(write_repository, folder / "repository"),
    }
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(folder / "repository", Path(scratch) / "repository")
        record["repository"] = _alone(answers_from, copy, record["tables"])
    (folder / "record.json").write_text(json.dumps(record) + "\n")
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))
    (folder / "nulls.pickle").write_bytes(pickle.dumps(nulls))
    print(f"recorded hhg-tables {hhg.__version__}", file=sys.stderr)
