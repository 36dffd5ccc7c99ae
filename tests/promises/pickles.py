"""The objects that a release pickles, and what they answer once loaded."""

import hhg
from tests.promises import studies
from tests.promises.answers import fields, pair
from tests.promises.repository import USES, answers_with, answers_with_design
from tests.promises.samples import (
    BATCHES,
    COUNTS,
    DEEP,
    EXACT,
    FEW,
    FLAGS,
    GRADES,
    HALVES,
    LABELS,
    MARGINS,
    POINTS,
    ROWS,
    SMALL,
    SPECS,
    WITHIN,
    X,
    Y,
)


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


def _answers_of_any(pickled):
    specs, results = pickled["specs"], pickled["results"]
    return {
        "keys": {name: spec.key for name, spec in specs.items()},
        "rows": {name: hhg.simulate(spec, 2).tolist() for name, spec in specs.items()},
        "results": {name: fields(result) for name, result in results.items()},
        "lookups": {name: fields(each.table.lookup(each.statistics)) for name, each in results.items()},
        "others": {
            name: [each.statistic, each.to_dict()["pvalue"]] for name, each in pickled["others"].items()
        },
    }


def answers_of(nulls):
    results = nulls["results"]
    return _answers_of_any(nulls) | {
        "tables": {use: answers_with(table, use) for use, table in nulls["tables"].items()},
        "listed": pair(COUNTS // 2, FLAGS, table=results["listed"].table),
        "listed strata": pair(FLAGS, HALVES, strata=BATCHES, table=results["listed strata"].table),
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


def pickled_designs():
    """Results of tests with designs, with the specs and tables that they hold."""
    results = {
        use: test(x, y, **design, **studies.SMALL, **FEW, **DEEP)
        for use, (test, x, y, design) in studies.USES.items()
    }
    specs = {use: result.spec for use, result in results.items()}
    tables = {use: hhg.build_table(spec, 320, **DEEP) for use, spec in specs.items()}
    results["listed series"] = hhg.independence_test(
        studies.SIGNAL, studies.WEAK, series=True, **studies.SMALL
    )
    results["listed clusters"] = hhg.ksample_test(
        studies.COUNTS, studies.IS_ILL, **studies.DESIGNS["clusters in strata"], **studies.SMALL
    )
    others = {}
    for name in ("covariate", "clusters", "series"):
        data, design = (studies.POINTS, studies.AGE), studies.DESIGNS[name]
        others[f"distances, {name}"] = hhg.multivariate_test(*data, 19, **design)
        others[f"reference points, {name}"] = hhg.reference_point_test(
            *data, n_points=2, n_replicates=40, **design, **studies.SMALL
        )
    return {"specs": specs, "tables": tables, "results": results, "others": others}


def answers_of_designs(designs):
    return _answers_of_any(designs) | {
        "tables": {use: answers_with_design(table, use) for use, table in designs["tables"].items()},
        "results' tables": {
            use: answers_with_design(designs["results"][use].table, use) for use in studies.USES
        },
    }
