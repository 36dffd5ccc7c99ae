"""`adjust_for` and `ties="auto"`, beside the other options and in every entry point."""

import io
import json
import pickle
import warnings

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import hhg
from benchmarks import modelled
from hhg._analyses.screen.prepare import variables
from hhg._cli.main import main

pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore:.*building in the local",
    "ignore:.*so few arrangements",
    "ignore:.*limit the discoveries",
)

N, RNG = 300, np.random.default_rng(0)
SMALL = {"n_atoms": 8, "m_max": 3, "n_replicates": 299}
AGE, U = RNG.normal(size=(2, N))
IS_ILL = RNG.random(N) < 1 / (1 + np.exp(-1.5 * AGE))
PEOPLE = pd.DataFrame(
    {
        "age": 50 + 10 * AGE,
        "sex": RNG.choice(["f", "m"], N),
        "site": np.arange(N) % 3,
        "arm": np.where(IS_ILL, "ill", "well"),
    },
    [f"p{i}" for i in range(N)],
)
# Age raises them all, and so outweighs the illness, which lowers the first two.
MARKERS = pd.DataFrame(
    {
        "fine": np.exp(AGE - 0.5 * IS_ILL + 0.4 * U),
        "counts": RNG.poisson(np.exp(AGE - 0.7 * IS_ILL + 0.5 * U - 0.5)),
        "idle": AGE + RNG.normal(size=N),
        "opposed": 2 * AGE - U + RNG.normal(size=N),
    },
    PEOPLE.index,
)
NAMES = ["age", "sex"]
ADJUSTED = {"adjust_for": PEOPLE[NAMES], **SMALL}


@pytest.mark.parametrize("more", [{}, {"strata": "site"}, {"ties": "exact", "combine": "fisher"}], ids=str)
def test_a_screen_gives_the_single_tests(more):
    data = MARKERS.join(PEOPLE[[*NAMES, "site"]] if "strata" in more else PEOPLE[NAMES])
    given = more | ({"strata": PEOPLE.site} if "strata" in more else {})
    for row in hhg.pairwise(data, adjust_for=NAMES, **more, **SMALL).itertuples():
        x, y = data[row.x], data[row.y]
        tests = [hhg.independence_test(*pair, **given, **ADJUSTED) for pair in ((x, y), (y, x))]
        assert row.pvalue in [pytest.approx(each.pvalue) for each in tests]
        assert [row.explained_x, row.explained_y] == pytest.approx(list(tests[0].explained.values()))
    for row in hhg.pairwise(data, groups=PEOPLE.arm, adjust_for=NAMES, **more, **SMALL).itertuples():
        assert row.pvalue == pytest.approx(
            hhg.ksample_test(data[row.x], PEOPLE.arm, **given, **ADJUSTED).pvalue
        )


def test_the_result_names_the_adjusters_and_their_share():
    result = hhg.independence_test(MARKERS.idle, MARKERS.opposed, **ADJUSTED)
    assert (result.adjusted_for, result.level, result.tie_rule) == (("age", "sex"), "approximate", "auto")
    assert result.explained == pytest.approx({"x": 0.5, "y": 0.67}, abs=0.08) and result.pvalue > 0.05
    assert "age, sex" in repr(result) and f"{result.explained['x']:.0%} of x" in repr(result)
    assert json.loads(json.dumps(result.to_dict()))["adjusted_for"] == NAMES
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    for given, names in (
        ({"years": AGE, "<b>": PEOPLE.sex.tolist()}, ("years", "<b>")),
        ([PEOPLE.sex, AGE], ("sex", "adjuster 2")),
    ):
        other = hhg.independence_test(MARKERS.idle, MARKERS.opposed, adjust_for=given, **SMALL)
        assert (other.adjusted_for, other.pvalue) == (
            names,
            result.pvalue,
        ) and "<b>" not in other._repr_html_()


def test_fine_variables_use_the_ordinary_stored_table_and_its_tail(repo):
    spec = hhg.IndependenceSpec(N, n_atoms=8, m_max=3)
    table = hhg.build_table(spec, 400, repo, min_pvalue=1e-6, n_islands=8)
    options = {"repository": repo, "if_missing": "raise", **ADJUSTED}
    rounded = MARKERS[["fine", "opposed"]].round(1)
    result = hhg.independence_test(rounded.fine, rounded.opposed, **options)
    assert result.table.name == table.name and result.from_tail and result.ties["y"] > 200
    assert hhg.pairwise(rounded, **options).from_tail[0]


def test_fine_variables_share_one_table_against_groups(tmp_path):
    table = hhg.build_table(hhg.ksample_test(MARKERS.fine, PEOPLE.arm, **ADJUSTED).spec, 500, tmp_path)
    fine = MARKERS.drop(columns="counts").round(2)
    found = hhg.pairwise(fine, groups=PEOPLE.arm, repository=tmp_path, if_missing="raise", **ADJUSTED)
    assert set(found.n_replicates) == {500} and table.name in found.attrs["tables"][0]


def test_each_variable_is_fitted_on_its_own_rows():
    gappy, people = MARKERS.astype(float), PEOPLE[NAMES].copy()
    gappy.iloc[::7, 0] = gappy.iloc[::9, 1] = people.iloc[3, 0] = np.nan
    found = hhg.pairwise(gappy, adjust_for=people, nan_policy="omit", **SMALL).set_index(["x", "y"])
    assert found.n.tolist() == [
        (gappy[[*pair]].join(people).notna().all(axis=1)).sum() for pair in found.index
    ]
    alone = hhg.independence_test(gappy.fine, gappy.idle, adjust_for=people, nan_policy="omit", **SMALL)
    assert found.explained_x["fine"].tolist() == pytest.approx([alone.explained["x"]] * 3)
    assert found.pvalue["fine", "opposed"] < 0.02 < found.pvalue["fine", "idle"]
    with pytest.raises(hhg.InputError, match="missing values"):
        hhg.pairwise(MARKERS, adjust_for=people)


@pytest.mark.parametrize("pairing", [{"reference": "well"}, {}], ids=str)
def test_no_summary_points_the_other_way_than_the_test(pairing):
    options = {"groups": PEOPLE.arm, "scale": "counts", **pairing}
    plain = hhg.pairwise(MARKERS.iloc[:, :2], ties="exact", **options, **SMALL)
    assert (plain.group == "ill").all() and (plain.log2_fold_change > 0).all()
    found = hhg.pairwise(MARKERS.iloc[:, :2], **options, **ADJUSTED)
    sign = np.where(found.group == "ill", -1, 1)
    assert (found.pvalue < 0.05).all() and set(found.direction) == {"lower" if pairing else "higher"}
    assert (sign * found.effect_size > 0).all()
    assert (sign * found.log2_fold_change).tolist() == pytest.approx([0.72, 1.01], abs=0.35)
    assert hhg.pairwise(MARKERS, ties="exact", **SMALL).spearman.min() > 0
    assert hhg.pairwise(MARKERS, **ADJUSTED).query("y == 'opposed' and x != 'idle'").spearman.max() < 0


def test_the_means_of_several_groups_are_each_adjusted():
    x, kind, design, *_ = modelled.cell_types(np.random.default_rng(1), n_types=4, n=4000)
    for pairing in ({}, {"one_vs_rest": True}):
        found = hhg.pairwise({"x": x}, groups=kind, scale="counts", **pairing, **design, **SMALL)
        assert found.log2_fold_change.abs().max() < 0.15


def test_the_plots_show_what_was_tested():
    result = hhg.ksample_test(MARKERS.fine, PEOPLE.arm, **ADJUSTED)
    with pytest.warns(hhg.HHGWarning, match="pass adjust_for= here too"):
        plain = hhg.plot.groups(MARKERS.fine, PEOPLE.arm, result)
    adjusted = hhg.plot.groups(MARKERS.fine, PEOPLE.arm, result, adjust_for=PEOPLE[NAMES])
    ill = [
        next(line for line in ax.lines if len(line.get_ydata()) > 2).get_ydata() for ax in (plain, adjusted)
    ]
    assert ill[0][-1] > 0 > ill[1][-1] and "adjusted" in adjusted.get_title() + adjusted.get_xlabel()
    mesh = (
        hhg.plot.dependence(MARKERS.fine, MARKERS.opposed, adjust_for=PEOPLE[NAMES])
        .collections[0]
        .get_array()
    )
    assert mesh[-1, -1] < 0 < mesh[0, -1]
    plt.close("all")


def test_containers_workers_and_commands_agree(cluster_client, tmp_path, monkeypatch, capsys):
    options = {"groups": "arm", "adjust_for": NAMES, "strata": "site", **SMALL}
    wanted = hhg.pairwise(MARKERS.join(PEOPLE), threads=1, **options)
    assert (wanted.attrs["adjusted_for"], wanted.attrs["level"]) == (NAMES, "approximate")
    monkeypatch.setattr(variables, "MOST_DENSE_VALUES", 0)
    cells = anndata.AnnData(sparse.csr_matrix(MARKERS.to_numpy()), var=pd.DataFrame(index=MARKERS.columns))
    cells.obs = PEOPLE
    pd.testing.assert_frame_equal(hhg.pairwise(cells, client=cluster_client, **options), wanted)
    MARKERS.join(PEOPLE).to_csv(tmp_path / "cohort.csv", index=False)
    flags = (
        "--groups arm --adjust-for age --adjust-for sex --strata site --n-atoms 8 --m-max 3 --replicates 299"
    )
    assert main(["screen", str(tmp_path / "cohort.csv"), *flags.split(), "--output=-"]) == 0
    printed = capsys.readouterr()
    assert pd.read_csv(io.StringIO(printed.out)).pvalue.tolist() == pytest.approx(wanted.pvalue.tolist())
    assert "adjusted for: age, sex" in printed.err
    assert main(["test", str(tmp_path / "cohort.csv"), *flags.split(), "--x=idle", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["pvalue"] == pytest.approx(wanted.pvalue[2])


def test_the_multivariate_tests_adjust_each_coordinate():
    rng, given = np.random.default_rng(2), {"adjust_for": PEOPLE[NAMES]}
    x, y = AGE[:, None] + rng.normal(size=(2, N, 2))
    for test, second, related in (
        (lambda *data, **more: hhg.multivariate_test(*data, 99, **more), y, y - x),
        (lambda *data, **more: hhg.reference_point_test(*data, n_points=2, **SMALL, **more), y, y - x),
        (lambda *data, **more: hhg.multivariate_ksample_test(*data, 99, **more), IS_ILL, x[:, 0] - AGE > U),
    ):
        result = test(x, second, **given)
        assert (
            test(x, second).pvalue < 0.03 and test(x, related, **given).pvalue < 0.03 and result.pvalue > 0.05
        )
        assert (result.level, result.adjusted_for) == ("approximate", ("age", "sex"))
        assert result.explained["x"] == pytest.approx(0.5, abs=0.1)
    for more, message in (
        ({"metric": "cosine"}, "changes the coordinates"),
        ({"clusters": np.arange(N) // 10}, "screen the columns"),
    ):
        with pytest.raises(hhg.InputError, match=message):
            hhg.multivariate_test(x, y, 9, **given, **more)
    with pytest.raises(hhg.InputError, match="column 1 of x has too many ties"):
        hhg.multivariate_test(MARKERS, y, 9, **given)


CALLS = {
    "pair": lambda x, **options: hhg.independence_test(x, MARKERS.idle[: len(x)], **options),
    "target": lambda x, **options: hhg.pairwise(MARKERS[: len(x)], target=x, **options),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_adjusters_that_cannot_be_used_are_named(call):
    for x, options, message in (
        (U[:12], {"adjust_for": RNG.normal(size=(12, 5))}, "12 rows are too few"),
        (U, {"adjust_for": {"age": AGE, "months": 12 * AGE}}, "'age', 'months' are collinear"),
        (U, {"adjust_for": {"id": PEOPLE.index}}, "'id' .* looks like an identifier"),
        (np.exp(AGE), {"adjust_for": PEOPLE[NAMES]}, "is the adjuster 'age'"),
        (U, {"adjust_for": AGE, "covariate": U}, "pass the covariate as adjust_for"),
        (U, {"adjust_for": AGE, "series": True}, "does not go with series"),
        (U, {"covariate": RNG.random((N, 4))}, "adjust_for="),
        (U, {"adjust": ["age"]}, "pass them as adjust_for="),
    ):
        with pytest.raises(hhg.InputError, match=message):
            call(x, **options)


@pytest.mark.parametrize("kind", [int, float])
@pytest.mark.parametrize("design", [{}, {"strata": np.arange(N) % 2}, {"clusters": np.arange(N) // 6}])
def test_a_numbered_identifier_is_not_taken_for_a_measurement(design, kind):
    options = {"adjust_for": {"age": AGE, "patient_id": (np.arange(N) // 6).astype(kind)}, **design}
    for call in (*CALLS.values(), lambda x, **given: hhg.strength(x, MARKERS.idle, **given)):
        with pytest.raises(hhg.InputError, match="'patient_id' looks like an identifier.*subjects="):
            call(U, **options)


def test_a_measurement_or_a_flag_is_no_identifier_whatever_its_name():
    adjusters = {"uric_acid": np.arange(N) % 40, "ID": AGE, "arm_id": np.arange(N) // 7 % 2}
    found = hhg.independence_test(U, MARKERS.idle, adjust_for=adjusters, **SMALL)
    assert found.adjusted_for == tuple(adjusters)
    data = MARKERS.assign(run_id=np.arange(N), age=AGE)
    assert hhg.pairwise(data, strata=["run_id:3", "age:2"], **SMALL).attrs["adjusted_for"] == [
        "run_id",
        "age",
    ]


def test_ordered_categories_are_adjusted_for_as_categories_and_periods_as_times():
    ward = np.arange(N) % 20
    x, y = np.random.default_rng(1).normal(size=20)[ward] + np.random.default_rng(2).normal(size=(2, N)) / 2

    def strengths(adjuster):
        test = hhg.independence_test(x, y, adjust_for=adjuster, **SMALL)
        screen = hhg.pairwise({"x": x, "y": y, "ward": adjuster}, adjust_for="ward", **SMALL)
        return [test.strength.value, screen["strength"][0]]

    assert max(strengths(pd.Categorical(ward))) < 0.2
    assert strengths(pd.Categorical(ward, ordered=True)) == strengths(pd.Categorical(ward))
    assert strengths(pd.period_range("2020-01", periods=N, freq="D")) == strengths(np.arange(N))


def test_a_screen_leaves_out_a_copy_of_an_adjuster():
    with pytest.warns(hhg.HHGWarning, match="an adjuster, or a function of one: 'decade'"):
        found = hhg.pairwise(MARKERS.assign(decade=PEOPLE.age // 10), **ADJUSTED)
    assert len(found) == 6


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"covariate": [AGE, U]}, "order in which they are listed"),
        ({"covariate": AGE, "strata": np.arange(N) % 25}, "broken up the covariate's runs"),
        ({"covariate": AGE[::10].repeat(10), "clusters": np.arange(N) // 10}, "costs much power"),
    ],
)
def test_a_covariate_that_may_fail_points_here(design, message):
    with pytest.warns(hhg.HHGWarning, match=f"{message}.*adjust_for="):
        hhg.ksample_test(MARKERS.idle, np.arange(N) // 10 % 2, **design, **SMALL)


@pytest.mark.parametrize("more", [False, True])
def test_normalised_counts_are_pointed_out_and_raw_ones_are_not(more):
    for is_normalised in (True, False):
        x, y, design, *_ = modelled.cells(np.random.default_rng(3), more=more, is_normalised=is_normalised)
        with warnings.catch_warnings(record=True, action="always") as caught:
            hhg.pairwise({"x": x, "y": y}, **design, **SMALL)
        assert ["divided by 'depth'" in str(each.message) for each in caught] == [True] * is_normalised


def test_bins_of_our_own_bring_their_measurement(tmp_path):
    data = MARKERS[["fine", "idle"]].assign(age=AGE, u=U)
    one = hhg.pairwise(data.drop(columns="u"), strata="age:5", **SMALL)
    two = hhg.pairwise(data, strata=["age:3", "u:2"], **SMALL)
    assert (one.attrs["study_design"], two.attrs["adjusted_for"]) == ("covariate", ["age", "u"])
    bins = np.argsort(np.argsort(AGE)) // 60
    assert (
        one.pvalue[0]
        == hhg.independence_test(data.fine, data.idle, strata=bins, covariate=AGE, **SMALL).pvalue
    )
    stored = hhg.independence_test(data.fine, data.idle, strata=bins, **SMALL)
    with pytest.warns(hhg.HHGWarning, match="bins of 'age'"):
        assert (
            hhg.pairwise(data.drop(columns="u"), strata="age:5", table=stored.table).pvalue[0]
            == stored.pvalue
        )


ROUNDED = MARKERS[["idle", "opposed"]].assign(third=U).round(1)


@pytest.mark.parametrize("design", [{}, {"strata": PEOPLE.site}], ids=["free", "strata"])
def test_auto_lets_fine_variables_share_a_table_and_keeps_the_ties_of_coarse_ones(design):
    untied = hhg.independence_test(AGE, U, **design, **SMALL).spec
    assert hhg.independence_test(ROUNDED.idle, ROUNDED.third, ties="exact", **design, **SMALL).spec != untied
    result = hhg.independence_test(ROUNDED.idle, ROUNDED.third, ties="auto", **design, **SMALL)
    assert result.spec == untied and "else broken at random" in repr(result)
    assert len(hhg.pairwise(ROUNDED, ties="auto", if_missing="build", **design, **SMALL).attrs["tables"]) == 1
    coarse = [
        hhg.independence_test(MARKERS.counts, IS_ILL, ties=rule, **design, **SMALL)
        for rule in ("auto", "exact")
    ]
    assert coarse[0].pvalue == coarse[1].pvalue


def test_auto_leaves_the_label_of_clusters_whole():
    donor = np.arange(N) // 3
    found = [
        hhg.independence_test(U, AGE[donor], clusters=donor, ties=rule, **SMALL) for rule in ("auto", "exact")
    ]
    assert found[0].pvalue == found[1].pvalue


def test_a_long_screen_of_barely_tied_variables_points_to_auto(monkeypatch):
    monkeypatch.setattr("hhg_core.cost.LONG_SECONDS", 0)
    for data, is_advised in ((ROUNDED, True), (ROUNDED.round(), False)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            hhg.pairwise(data, strata=PEOPLE.site, **SMALL)
        assert any("ties='auto'" in str(each.message) for each in caught) == is_advised
