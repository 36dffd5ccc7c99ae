"""`ties="exact"` and `strata`, as a user calls them."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hhg
from hhg._cli.main import main
from hhg_core.atoms import Grades
from hhg_core.information.strata import information_within
from tests import naive
from tests.naive import assert_level

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*building in the local cache")

RNG, N = np.random.default_rng(0), 150
DEPTH = RNG.lognormal(size=N)
SURVEY = pd.DataFrame(
    {
        "count": RNG.poisson(DEPTH),
        "other": RNG.poisson(DEPTH),
        "grade": RNG.integers(5, size=N),
        "flag": RNG.random(N) < 0.15,
        "sex": RNG.choice(["f", "m"], N),
        "site": pd.Categorical(RNG.choice([7, 3, 5], N)),
        "depth": DEPTH,
    }
)
EXACT = {"ties": "exact"}


def test_a_rare_flag_against_itself_gets_its_exact_probability():
    flag = np.arange(2000) < 10
    result = hhg.independence_test(flag, flag, **EXACT)
    assert result.pvalue == pytest.approx(stats.hypergeom(2000, 10, 10).pmf(10))
    assert (result.is_least, result.at_floor, result.standard_error) == (True, False, 0)
    assert "exact; no smaller p-value exists" in repr(result)
    assert json.loads(json.dumps(result.to_dict()))["tie_rule"] == "exact"
    assert hhg.independence_test(flag, flag, table=result.table).pvalue == result.pvalue


@pytest.mark.parametrize("options", [{}, {"combine": "fisher"}, {"partition": 2}])
def test_an_exact_pvalue_below_the_floats_is_marked_as_a_bound(options):
    groups = np.arange(3000) // 1500
    for strays, is_bound in ((0, True), (20, True), (400, False)):
        flag = np.roll(groups, strays)
        result = hhg.ksample_test(flag, groups, **EXACT, **options)
        truth = np.log(2) + np.logaddexp.reduce(stats.hypergeom.logpmf(range(strays + 1), 3000, 1500, 1500))
        assert (result.at_floor, "at most" in repr(result), result.is_least) == (is_bound, is_bound, False)
        assert np.log(result.pvalue) > truth if is_bound else np.log(result.pvalue) == pytest.approx(truth)
        row = hhg.pairwise({"flag": flag}, groups=groups, **EXACT).iloc[0]
        assert (row.pvalue, row.at_floor) == (result.pvalue, is_bound)


def test_every_printed_result_names_the_groups_and_their_sizes():
    sizes = SURVEY.sex.value_counts()
    for result in (
        hhg.ksample_test(DEPTH, SURVEY.sex, n_replicates=19),
        hhg.independence_test(SURVEY.sex, SURVEY.grade, n_replicates=19, **EXACT),
        hhg.multivariate_ksample_test(DEPTH, SURVEY.sex, 19),
        hhg.reference_point_ksample_test(DEPTH, SURVEY.sex, n_replicates=19, n_points=2),
    ):
        assert f"f ({sizes.f}), m ({sizes.m})" in repr(result)
    marked = hhg.ksample_test(DEPTH, np.where(SURVEY.flag, "<b>", "\x1b[2J"), n_replicates=19)
    assert "<b>" not in marked._repr_html_() and "\x1b" not in repr(marked)


def test_a_two_by_two_table_is_a_hypergeometric_tail():
    x, y = SURVEY.flag, SURVEY.sex == "f"
    law, both = stats.hypergeom(N, x.sum(), y.sum()), (x & y).sum()
    as_far = abs(np.arange(N) - law.mean()) >= abs(both - law.mean()) - 1e-9
    for second in (y, SURVEY.sex):
        result = hhg.independence_test(x, second, score="pearson", **EXACT)
        assert result.pvalue == pytest.approx(law.pmf(np.arange(N)) @ as_far)
        assert N * result.statistics[0] == pytest.approx(
            stats.chi2_contingency(pd.crosstab(x, y), False).statistic
        )


@pytest.mark.parametrize(
    "options", [{}, {"score": "pearson", "combine": "fisher"}, {"aggregation": "max"}, {"strata": "site"}]
)
def test_row_order_and_the_way_round_do_not_matter_and_the_seed_hardly_does(options):
    def pvalue(data, x="count", y="grade", **more):
        given = {**options, "strata": data.site} if "strata" in options else options
        return hhg.independence_test(data[x], data[y], **EXACT, **given, **more)

    result = pvalue(SURVEY)
    assert (result.n_replicates, result.table.name) == (9999, None)
    assert (
        pvalue(SURVEY.sample(frac=1, random_state=1)).pvalue
        == pvalue(SURVEY, "grade", "count").pvalue
        == result.pvalue
    )
    assert 0 < abs(pvalue(SURVEY, rng=1).pvalue - result.pvalue) < 0.04


def test_untied_data_use_the_ordinary_stored_table(tmp_path):
    x, y = np.random.default_rng(1).normal(size=(2, 50))
    for test, second, spec in (
        (hhg.independence_test, y, hhg.IndependenceSpec(50, n_atoms=8)),
        (hhg.ksample_test, np.arange(50) % 2, hhg.KSampleSpec((25, 25), n_atoms=8)),
    ):
        table, options = (
            hhg.build_table(spec, 99, tmp_path),
            {"repository": tmp_path, "n_atoms": 8, "n_replicates": 99},
        )
        result = test(x, second, **EXACT, **options)
        assert (result.table.name, result.pvalue) == (table.name, test(x, second, **options).pvalue)
        with pytest.raises(hhg.TableMismatch, match="null of their own"):
            test(x.round(), second, table=table, **EXACT)


@pytest.mark.parametrize(
    ("keywords", "name"),
    [
        ({"partitions": "ddp"}, "DDP"),
        ({"prior": "ds"}, "penalised"),
        ({"neighbours": "extreme"}, "nearest-neighbour"),
    ],
)
def test_other_statistics_refuse_by_name(keywords, name):
    for call in (
        lambda: hhg.independence_test(SURVEY.grade, SURVEY.sex, **EXACT, **keywords),
        lambda: hhg.pairwise(SURVEY, **EXACT, **keywords),
    ):
        with pytest.raises(hhg.InputError, match=f"ties='exact'.*not for.*{name}"):
            call()
    with pytest.raises(hhg.InputError, match="not for custom"):
        hhg.ksample_test(SURVEY.grade, SURVEY.sex, custom="shift-scale", strata=SURVEY.site)


def test_cuts_fall_between_values_that_exist_and_give_the_winning_score():
    x, y = SURVEY["count"], SURVEY.flag
    for partition in ((2, 2), (3, 2), 3):
        result = hhg.independence_test(x, y, aggregation="max", partition=partition, **EXACT)
        assert result.cuts["y"] == (0.5,) and not np.isin(result.cuts["x"], x).any()
        cells = naive.cross_tabulate(np.digitize(x, result.cuts["x"]), y.to_numpy(int))
        assert (cells[0].shape, naive.table_score(*cells, "lr")) == (
            result.partition,
            pytest.approx(result.statistic),
        )
    result = hhg.independence_test(SURVEY.site, x, aggregation="max", partition=4, **EXACT)
    cells = naive.cross_tabulate(np.digitize(x, result.cuts["y"]), SURVEY.site.cat.codes.to_numpy(int))
    assert naive.table_score(*cells, "lr") == pytest.approx(result.statistic)


def test_information_is_at_most_the_entropy_and_strata_condition_it():
    for name in ("flag", "grade", "sex", "count"):
        entropy = stats.entropy(SURVEY[name].value_counts())
        for options in ({}, {"m": 2}, {"miller_madow": True}):
            assert hhg.mutual_information(SURVEY[name], SURVEY[name], **EXACT, **options) <= entropy + 1e-12
        assert hhg.mutual_information(SURVEY[name], SURVEY[name], m=30, **EXACT) == pytest.approx(entropy)
    parts = [
        len(part) * hhg.mutual_information(part.flag, part.grade, **EXACT)
        for _, part in SURVEY.groupby("sex")
    ]
    x, y, strata = (pd.factorize(SURVEY[name], sort=True)[0] for name in ("flag", "grade", "sex"))
    within = information_within(Grades(x, True), Grades(y, True), strata, 40, None)
    assert within == pytest.approx(sum(parts) / N)
    assert 0 < hhg.mutual_information(SURVEY.flag, SURVEY.grade, strata=SURVEY.sex) < within


def test_a_constant_variable_gives_one():
    for x, y in ((np.ones(N), SURVEY.grade), (SURVEY.grade, ["a"] * N), (["a"] * N, SURVEY.sex)):
        with pytest.warns(hhg.HHGWarning, match="constant"):
            assert hhg.independence_test(x, y, **EXACT).pvalue == 1


def test_several_strata_in_any_form_mean_their_combinations():
    both = SURVEY[["sex", "site"]]
    forms = [both, [both.sex, both.site], both.to_numpy(), both.to_dict("list"), both.to_numpy().tolist()]
    expected = hhg.ksample_test(SURVEY["count"], SURVEY.flag, strata=both.sex + both.site.astype(str)).pvalue
    assert [hhg.ksample_test(SURVEY["count"], SURVEY.flag, strata=form).pvalue for form in forms] == [
        expected
    ] * 5
    data = SURVEY[["count", "flag", "sex", "site"]]
    screens = [
        hhg.pairwise(data, groups="flag", strata=form) for form in (["sex", "site"], both, ["sex", both.site])
    ]
    assert [(list(each.x), each.attrs["n_strata"]) for each in screens] == [(["count"], 6)] * 3


@pytest.mark.parametrize(
    "call",
    [
        lambda strata: hhg.independence_test(SURVEY.grade, SURVEY.flag, strata=strata),
        lambda strata: hhg.ksample_test(SURVEY.grade, SURVEY.flag, strata=strata),
        lambda strata: hhg.mutual_information(SURVEY.grade, SURVEY.flag, strata=strata),
        lambda strata: hhg.pairwise(SURVEY[["grade"]], groups=SURVEY.flag, strata=strata),
        lambda strata: hhg.multivariate_test(SURVEY.grade, SURVEY.flag, strata=strata),
        lambda strata: hhg.multivariate_ksample_test(SURVEY.grade, SURVEY.flag, strata=strata),
        lambda strata: hhg.reference_point_ksample_test(SURVEY.grade, SURVEY.flag, strata=strata),
    ],
)
def test_strata_that_leave_nothing_to_permute_say_so(call):
    for strata in (DEPTH, SURVEY.flag.to_numpy()):
        with pytest.raises(hhg.InputError, match="leave nothing to permute.*(covariate|clusters)="):
            call(strata)
    with pytest.raises(hhg.InputError, match="missing values"):
        call([None, *SURVEY.sex[1:]])


def test_a_null_given_the_ties_is_built_stored_requested_and_found_like_any_other(
    repo, cluster_client, private_cache
):
    data, options = (SURVEY["count"], SURVEY.other), {"strata": SURVEY.sex, "m_max": 3, "repository": repo}
    result = hhg.independence_test(*data, **options)
    assert not repo.list() and not list(private_cache.rglob("*.json"))
    with pytest.raises(hhg.TableNotFound):
        hhg.independence_test(*data, if_missing="raise", **options)
    assert repo.request(result.spec, 30_000).status()["state"] == "queued"
    naive.assert_same_table(hhg.build_table(result.spec, 9999, repo, client=cluster_client), result.table)
    table = hhg.build_table(result.spec, 30_000, repo)
    for given in (options, {**options, "table": table}, {"table": table, "strata": SURVEY.sex}):
        assert hhg.independence_test(*data, **given).table.name == table.name
    assert hhg.statistics(table.spec, *data).tolist() == result.statistics.tolist()
    with pytest.raises(hhg.TableMismatch, match="other margins or strata"):
        hhg.independence_test(*data, table=table)
    for names in (["count", "other"], ["other", "count"]):
        assert hhg.pairwise(SURVEY[names], **options).n_replicates.item() == 30_000
    swapped = hhg.independence_test(*data[::-1], **options)
    assert (swapped.n_replicates, swapped.pvalue) == (30_000, hhg.independence_test(*data, **options).pvalue)


def sparse_counts(rng):
    return rng.poisson(0.15, 120), rng.poisson(0.3, 120), None


def grades(rng):
    return rng.integers(5, size=80), rng.integers(4, size=80), None


def mixed_types(rng):
    return rng.normal(size=60).round(1), rng.choice(list("abc"), 60), None


def categories(rng):
    return rng.choice(list("abcde"), 90), rng.choice(list("uvw"), 90), None


def strong_strata(rng):
    batch = np.arange(90) % 3
    return rng.poisson(3.0**batch / 2), rng.poisson(3.0**batch), batch


@pytest.mark.parametrize("generate", [sparse_counts, grades, mixed_types, categories, strong_strata])
def test_the_level_holds(generate):
    rng, pvalues = np.random.default_rng(2), []
    for seed in range(1200):
        x, y, strata = generate(rng)
        options = {"strata": strata, "n_replicates": 199, "m_max": 3, "n_atoms": 10, "rng": seed}
        pvalues.append(hhg.independence_test(x, y, **EXACT, **options).pvalue)
    assert_level(pvalues, (0.05, 0.005), sharp=False)
    assert np.mean(np.array(pvalues) <= 0.05) > 0.03


def test_strata_remove_their_effect_from_the_distance_tests():
    rng, pvalues = np.random.default_rng(3), []
    for seed in range(300):
        batch = rng.permutation(np.arange(30) % 2)
        x, y = rng.normal(size=(2, 30, 2)) + 4 * batch[:, None]
        groups, options = rng.random(30) < 0.2 + 0.6 * batch, {"n_resamples": 199, "rng": seed, "threads": 1}
        tests = [(hhg.multivariate_test, y), (hhg.multivariate_ksample_test, groups)]
        pvalues.append(
            [
                test(x, second, strata=strata, **options).pvalue
                for strata in (batch, None)
                for test, second in tests
            ]
        )
    within, ignoring = np.split(np.transpose(pvalues), 2)
    for column in within:
        assert_level(column, (0.05, 0.005), sharp=True)
    assert (ignoring <= 0.05).mean(axis=1).min() > 0.5


def test_heavy_ties_warn_once_and_light_ones_do_not():
    quick, light = {"n_atoms": 5, "n_replicates": 19}, (DEPTH.round(1), DEPTH[::-1])
    calls = [
        lambda x, y: hhg.independence_test(x, y, **quick),
        lambda x, y: hhg.ksample_test(x, SURVEY.sex, **quick),
        lambda x, y: hhg.mutual_information(x, y),
        lambda x, y: hhg.pairwise({"x": x, "y": y, "z": x[::-1]}, alpha=0.99, **quick),
        lambda x, y: hhg.reference_point_test(x, y, n_points=3, **quick),
    ]
    for call in calls:
        with pytest.warns(hhg.HHGWarning) as caught:
            call(SURVEY["count"].to_numpy(), DEPTH)
        assert sum("ties='exact'" in str(warning.message) for warning in caught) == 1
        call(*light)


def by_pair(result, names=str):
    rows = result.astype({"m": float, "l": float}).fillna(0).itertuples()
    return {frozenset([(names(row.x), row.m), (names(row.y), row.l)]): (row.n, row.pvalue) for row in rows}


@pytest.fixture(scope="module")
def survey():
    data = SURVEY.assign(
        twin=SURVEY.grade[::-1].to_numpy(), level=RNG.normal(size=N), size=RNG.normal(size=N)
    )
    data.loc[[3, 40], "count"] = data.loc[[5], "sex"] = None
    return data


def test_a_screen_takes_categories_and_gaps_and_ignores_names_and_order(
    survey, private_cache, cluster_client
):
    options = {"nan_policy": "omit", "n_atoms": 8, "m_max": 3, **EXACT}
    identified = survey.assign(
        id=range(N), name=[f"p{i}" for i in range(N)], typo=["1.5"] * (N - 1) + ["1..5"]
    )
    with pytest.warns(hhg.HHGWarning, match="'typo'.*an identifier: 'id', 'name'"):
        result = hhg.pairwise(identified, **options)
    assert len(result) == 45 and result.pvalue.notna().all() and set(result.n) == {147, 148, 149, 150}
    assert [table["spec"]["family"] for table in hhg.Repository().list()] == ["independence"]
    renamed = survey.sample(frac=1, random_state=0).iloc[:, ::-1].rename(columns=lambda name: name[::-1])
    assert by_pair(
        hhg.pairwise(renamed, client=cluster_client, **options), lambda name: name[::-1]
    ) == by_pair(result)
    assert by_pair(hhg.pairwise(survey, target="sex", **options)).items() <= by_pair(result).items()
    for row in result.itertuples():
        single = hhg.independence_test(survey[row.x], survey[row.y], **options)
        assert row.pvalue == pytest.approx(single.pvalue, abs=5 * (0.25 / row.n_replicates) ** 0.5)
    assert result.set_index(["x", "y"]).pvalue["count", "other"] <= 1e-3


def test_a_staged_screen_holds_its_level_given_depth_and_not_without():
    rng = np.random.default_rng(4)
    depth = rng.lognormal(0, 0.4, 400)
    genes = pd.DataFrame(np.log1p(rng.poisson(depth[:, None] / 2, (400, 50)) / depth[:, None])).assign(
        depth=depth
    )
    options = {"n_atoms": 8, "m_max": 3}
    assert_level(hhg.pairwise(genes, covariate="depth", **options).pvalue, (0.05, 0.005), sharp=False)
    assert_level(hhg.pairwise(genes.iloc[:, 25:], strata="depth:10", **options).pvalue, (0.05,), sharp=False)
    with pytest.warns(hhg.HHGWarning, match="bins of .* far too small.*covariate="):
        assert hhg.pairwise(genes.iloc[:, -3:], strata=pd.qcut(depth, 40), **options).attrs["n_strata"] == 40
    assert (hhg.pairwise(genes.iloc[:, :8], **EXACT, **options).pvalue <= 0.05).mean() > 0.5


def test_the_commands_take_ties_strata_and_a_results_spec(survey, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    survey.drop(columns="site").to_csv("data.csv", index=False)

    def run(command):
        with warnings.catch_warnings(action="ignore"):
            assert main(command.split()) == 0
        return capsys.readouterr().out

    test = "test data.csv --x sex --y other --strata flag --strata depth:3 --nan-policy omit --json"
    (tmp_path / "result.json").write_text(printed := run(test))
    strata = [survey.flag, pd.qcut(survey.depth, 3, labels=False)]
    assert (
        json.loads(printed)["pvalue"]
        == hhg.ksample_test(
            survey.other, survey.sex, strata=strata, covariate=survey.depth, nan_policy="omit"
        ).pvalue
    )
    run("build --spec result.json --replicates 20000")
    assert json.loads(run(test))["table"]["n_replicates"] == 20_000
    assert "x_counts" in run("list")
    screen = "screen data.csv --ties exact --groups sex --nan-policy omit --m-max 3"
    assert "pairs need no table" in run(f"{screen} --dry-run")
    expected = hhg.pairwise(survey.drop(columns="site"), groups="sex", nan_policy="omit", m_max=3, **EXACT)
    assert pd.read_csv(io.StringIO(run(f"{screen} --output -"))).pvalue.tolist() == pytest.approx(
        expected.pvalue.tolist()
    )


def test_ascites_and_spiders_are_related_whatever_the_seed(real_data):
    patients = pd.read_csv(real_data / "pbc.csv")
    found = {
        hhg.independence_test(patients.ascites, patients.spiders, nan_policy="omit", rng=seed, **EXACT).pvalue
        for seed in (0, 1)
    }
    assert list(found) == [pytest.approx(0.0083, abs=1e-4)]
