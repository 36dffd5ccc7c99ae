"""A repository that a release writes, and what is answered from it."""

import threading

import numpy as np

import hhg
from hhg_dask.executors import Threads
from hhg_dask.service.loop import Service
from tests.promises import studies
from tests.promises.answers import fields, groups, pair, screen
from tests.promises.samples import (
    BATCHES,
    CLOSE,
    COUNTS,
    DEEP,
    ECHO,
    EXACT,
    FEW,
    HALVES,
    MARGINS,
    MIXED,
    ROWS,
    SMALL,
    SPECS,
    THIRDS,
    UNTIED,
    X,
)

REMARKS = {"author": "A. Member", "note": "for the record"}
# These tables of designs have kept replicates, and a request for more.
EXTENDED = ("covariate", "clusters of groups", "series")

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
        fields(test(x, each, table=table, **options, **more))
        for each in (y, moved)
        for more in ({}, {"combine": "fisher"}, {"partition": 2})
    ]


def _serve(repo):
    service = Service(repo, Threads(1), poll_seconds=0.02, name="recorder")  # By default it names the host.
    service.run(threading.Event(), until_idle=True)


def write_repository(folder):
    """Returns the name of the table for each of `USES`."""
    repo = hhg.Repository(folder)
    specs = {use: test(x, y, **more, **SMALL, **FEW).spec for use, (test, x, y, more) in USES.items()}
    repo.request(SPECS["listed"], 50, **REMARKS)
    _serve(repo)
    tables = {
        use: hhg.build_table(spec, 320, repo, keep_replicates=use == "groups", **DEEP, **REMARKS).name
        for use, spec in specs.items()
    }
    hhg.build_table(hhg.KSampleSpec((8, 9)), 320, repo, **DEEP)  # Its tail reaches the end of the null.
    repo.request(specs["groups"], 400, **REMARKS)
    repo.request(specs["strata"], 400, seed=1, min_pvalue=1e-8, n_islands=8, **REMARKS)
    repo.request(MARGINS["plain"], 60, **REMARKS)
    repo.request(SPECS["full"], 60, **REMARKS).cancel()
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
        "pair": pair(X, CLOSE, **SMALL, **found),
        "groups": groups(X, HALVES, **SMALL, **found),
        "listed": groups(X[:7], ROWS[:7] % 2, **found),
        "end of the null": groups(ROWS[:17], ROWS[:17] < 8, **found),
        "margins": pair(COUNTS, ECHO, **EXACT, **found),
        "margins, turned": pair(ECHO, COUNTS, **EXACT, **found),
        "screen": screen(UNTIED, **SMALL, **found),
        "exact screen": screen(MIXED[["counts", "echo"]], **EXACT, **found),
    }
    _serve(repo)
    repo = hhg.Repository(folder)
    served = {use: answers_with(repo.get(repo.get(tables[use]).spec), use) for use in ("groups", "strata")}
    return answers | {"served": served, "contents when served": contents()}


def answers_with_design(table, use):
    """The table of a design may fit only the data that it was made for."""
    test, x, y, design = studies.USES[use]
    return [
        fields(test(x, y, table=table, **design, **more))
        for more in ({}, {"combine": "fisher"}, {"partition": 2})
    ]


def add_designs(folder):
    """Returns the name of the table for each of `studies.USES`."""
    repo, tables = hhg.Repository(folder), {}
    for use, (test, x, y, design) in studies.USES.items():
        spec = test(x, y, **design, **studies.SMALL, **FEW).spec
        tables[use] = hhg.build_table(
            spec, 320, repo, keep_replicates=use in EXTENDED, **DEEP, **REMARKS
        ).name
        if use in EXTENDED:
            repo.request(spec, 400, **REMARKS)
    repo.write_index()
    return tables


def designs_from(folder, tables):
    """What the tables of designs answer when given, when found, and once their requests are served."""
    repo = hhg.Repository(folder)
    options = {"repository": repo, "if_missing": "raise", **studies.SMALL, **FEW}
    answers = {
        "given": {use: answers_with_design(repo.get(name), use) for use, name in tables.items()},
        "found": {
            use: fields(test(x, y, **design, **options)) for use, (test, x, y, design) in studies.USES.items()
        },
    }
    for use in ("covariate", "ranks in strata", "series"):
        design = studies.USES[use][-1]
        columns = screen(studies.GENES[["close", "signal"]], **design, **options)
        answers[f"screen: {use}"] = {name: columns[name] for name in ("statistic", "pvalue", "n_replicates")}
    _serve(repo)
    repo = hhg.Repository(folder)
    served = {use: answers_with_design(repo.get(repo.get(tables[use]).spec), use) for use in EXTENDED}
    return answers | {"served": served}
