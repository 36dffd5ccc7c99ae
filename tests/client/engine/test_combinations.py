"""Every statistic under every design, through every entry point: the single test's result, or a refusal.

Which are refused follows from what the statistics and the designs declare.
"""

import contextlib
import io
import itertools
import json

import numpy as np
import pandas as pd
import pytest

import hhg
from hhg._cli.main import main
from hhg._data.design import SUPPORT
from hhg_core.registry import families, make_spec

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

N, RNG = 48, np.random.default_rng(0)
DONOR = np.arange(N) // 4
NAMES = np.array(list("abcdefghijkl"))[DONOR]
OBS = pd.DataFrame(
    {
        "strata": DONOR // 6,
        "covariate": DONOR // 3,
        "clusters": NAMES,
        "subjects": NAMES,
        "time": np.arange(N) % 4,
        "adjust_for": RNG.random(N),
    }
)
X = 5 + RNG.normal(size=N) + DONOR % 2 / 2
SECONDS = {"independence": 1.0 + RNG.permutation(12)[DONOR], "ksample": np.array(["a", "b"])[DONOR % 2]}
ATOMS = {"n_atoms": 5, "m_max": 3}
STATISTICS = {
    "default": ATOMS,
    "pearson, square": {"score": "pearson", "square": True, **ATOMS},
    "max": {"aggregation": "max", **ATOMS},
    "ddp": {"partitions": "ddp", "m_max": 2},
    "prior": {"prior": "poisson", **ATOMS},
    "neighbours": {"neighbours": "extreme"},
    "custom": {"custom": "shift-scale"},
}
OPTIONS = [(), ("ties",), *((name,) for name in SUPPORT), *itertools.combinations(SUPPORT, 2)]
FEW = {"n_replicates": 49}


def keywords_of(options, by_name=False):
    fixed = {"ties": "exact", "series": True}
    return {name: fixed.get(name) or (name if by_name else OBS[name]) for name in options}


def frame_of(data, options):
    return data.join(OBS[[name for name in options if name in OBS]])


def single(kind, data, options, keywords):
    test = hhg.ksample_test if kind == "ksample" else hhg.independence_test
    return test(data.a, data.b, **keywords_of(options), **keywords)


def screen(kind, data, options, keywords):
    pairing = {"groups": "b"} if kind == "ksample" else {}
    return hhg.pairwise(frame_of(data, options), **pairing, **keywords_of(options, True), **keywords).pvalue[
        0
    ]


def screen_in_reverse(kind, data, options, keywords):
    return screen(kind, data[["b", "a"]], options, keywords)


def screen_of_a_target(kind, data, options, keywords):
    pairing = {"groups": "b", "reference": "a"} if kind == "ksample" else {"target": "a"}
    return hhg.pairwise(frame_of(data, options), **pairing, **keywords_of(options, True), **keywords).pvalue[
        0
    ]


def reference_point(kind, data, options, keywords):
    """The values are positive, and so their own distances from 0."""
    if kind == "ksample":
        test, points = hhg.reference_point_ksample_test, [0]
    else:
        test, points = hhg.reference_point_test, ([0], [0])
    return test(data.a, data.b, points=points, **keywords_of(options), **keywords).pvalue


def run_command(words, data, options, keywords, folder):
    frame_of(data, options).to_csv(folder / "data.csv", index=False)
    given = {
        name.replace("n_rep", "rep"): each for name, each in (keywords_of(options, True) | keywords).items()
    }
    flags = [
        f"--{name.replace('_', '-')}" + ("" if each is True else f"={each}") for name, each in given.items()
    ]
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())) as printed:
        if main([*words, str(folder / "data.csv"), *flags]):
            raise hhg.InputError("refused")
        printed.seek(0)
        return printed.read()


def entry_points(folder, options):
    def command(kind, *rest):
        second = "--groups=b" if kind == "ksample" else "--y=b"
        return json.loads(run_command(["test", "--x=a", second, "--json"], *rest, folder))["pvalue"]

    def screen_command(kind, *rest):
        words = ["screen", "--output=-", *["--groups=b"] * (kind == "ksample")]
        return pd.read_csv(io.StringIO(run_command(words, *rest, folder))).pvalue[0]

    found = [screen, screen_in_reverse, screen_of_a_target, command, screen_command]
    # Reference points are measured from the strata's centres, or among residuals, which is another test.
    return (
        found if {"strata", "covariate", "adjust_for", "time"} & set(options) else [*found, reference_point]
    )


def is_declared(kind, options, statistic):
    sizes = (N // 2, N // 2) if kind == "ksample" else None
    try:
        # Against categories, a test with exact ties ignores `square`.
        spec = make_spec(N, sizes, **statistic | ({"square": None} if options and sizes else {}))
    except hhg.InputError:
        return False
    go_together = not any(SUPPORT[name].not_with.keys() & options for name in options if name in SUPPORT)
    has_subjects = "time" not in options or "subjects" in options
    return go_together and has_subjects and (spec.can_keep_ties or not options)


def test_each_family_of_the_tests_is_among_the_statistics():
    made = set()
    for statistic, sizes in itertools.product(STATISTICS.values(), [None, (9, 9)]):
        with contextlib.suppress(hhg.InputError):
            made.add(type(make_spec(N, sizes, **statistic)))
    assert made == {each for each in families() if each.tests and each.__module__.startswith("hhg_core")}


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: " and ".join(options) or "plain")
@pytest.mark.parametrize("kind", SECONDS)
def test_a_combination_gives_the_single_tests_result_or_is_refused(kind, options, tmp_path):
    second = SECONDS[kind]
    if kind == "independence" and set(options) <= {
        "adjust_for",
        "strata",
    }:  # Each breaks ties in its own order.
        second = second + RNG.random(N)
    data = pd.DataFrame({"a": X, "b": second})
    for name, statistic in STATISTICS.items():
        keywords = statistic | FEW
        if not is_declared(kind, options, statistic):
            for entry in [single, *entry_points(tmp_path, options)]:
                with pytest.raises(hhg.InputError):
                    entry(kind, data, options, keywords)
            continue
        result = single(kind, data, options, keywords)
        wanted = [result.pvalue]
        if kind == "independence" and options:  # A screen turns a pair with a symmetric spec by its values.
            turned = single(kind, data.rename(columns={"a": "b", "b": "a"}), options, keywords)
            wanted += [turned.pvalue] * (turned.spec == result.spec)
        found = [entry(kind, data, options, keywords) for entry in entry_points(tmp_path, options)]
        assert all(each in map(pytest.approx, wanted) for each in found), name
        given = {"table": result.table}
        assert single(kind, data, options, given).pvalue == result.pvalue
        assert screen(kind, data, options, given) == pytest.approx(found[0])
        statistics = hhg.statistics(result.spec, data.a, data.b, **keywords_of(options))
        assert statistics == pytest.approx(result.statistics)


@pytest.mark.parametrize("option", [name for name in SUPPORT if name != "time"])
def test_the_other_uses_take_a_design_unless_it_declares_otherwise(option):
    x, groups, given = X, SECONDS["ksample"], keywords_of([option])
    uses = {
        "information": lambda: hhg.mutual_information(x, groups=groups, **given),
        "distances": lambda: hhg.multivariate_ksample_test(x, groups, 19, **given).pvalue,
    }
    for use, call in uses.items():
        if use in SUPPORT[option].not_in:
            with pytest.raises(hhg.InputError, match=f"does not take {option}"):
                call()
        else:
            assert 0 < call() <= 1


@pytest.mark.parametrize("statistic", ["ddp", "prior", "neighbours"])
@pytest.mark.parametrize("options", [("ties",), ("strata",)])
def test_a_table_of_a_statistic_that_cannot_keep_ties_is_refused_too(statistic, options):
    data = pd.DataFrame({"a": X, "b": RNG.random(N)})
    table = single("independence", data, (), STATISTICS[statistic] | FEW).table
    for entry in (single, screen, screen_of_a_target, reference_point):
        with pytest.raises(hhg.InputError, match="are for the ADP and K-sample statistics"):
            entry("independence", data, options, {"table": table})


@pytest.mark.parametrize("option", ["clusters", "series"])
@pytest.mark.parametrize("other", [(), ("ties",), ("strata",), ("covariate",)], ids=str)
def test_the_spec_of_a_design_scores_no_data_under_another(option, other):
    data = pd.DataFrame({"a": X, "b": SECONDS["independence"]})
    spec = single("independence", data, (option,), ATOMS | FEW).spec
    with pytest.raises(hhg.InputError, match="pass that design here too|other margins or strata"):
        hhg.statistics(spec, data.a, data.b, **keywords_of(other))
