"""Each design beside the other options, in every entry point; and what is refused."""

import io
import json
import pickle
import re
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import hhg
from hhg._analyses.screen.prepare import variables
from hhg._cli.main import main
from hhg_core.nulls import memory
from tests import naive
from tests.tables import work_off

pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore:.*building in the local",
    "ignore:.*so few arrangements",
    "ignore:.*limit the discoveries",
    "ignore:(with several covariates|clusters exchange labels only).*adjust_for=",
)

RNG = np.random.default_rng(0)
DONOR = RNG.permutation(np.arange(12).repeat(RNG.integers(8, 20, 12)))
N, SMALL = len(DONOR), {"n_atoms": 6, "m_max": 3, "n_replicates": 299}
OBS = pd.DataFrame(
    {
        "donor": np.char.add("d", DONOR.astype(str)),
        "arm": np.where(DONOR % 2, "ill", "well"),
        "batch": np.where(DONOR < 6, "early", "late"),
        "age": (30.0 + DONOR * 7 % 12),
        "depth": RNG.lognormal(size=N),
        "mito": RNG.random(N),
    },
    [f"cell{i}" for i in range(N)],
)
GENES = pd.DataFrame(
    {"up": RNG.poisson(0.3 + 2 * (DONOR % 2)), "flat": RNG.poisson(0.6, N), "smooth": RNG.normal(size=N)},
    OBS.index,
)
DESIGNS = {
    "strata": {"strata": ["batch"]},
    "covariate": {"covariate": ["depth"]},
    "two covariates in strata": {"covariate": ["depth", "mito"], "strata": ["batch"]},
    "clusters": {"clusters": ["donor"]},
    "clusters in strata": {"clusters": ["donor"], "strata": ["batch"]},
    "clusters of like age": {"clusters": ["donor"], "covariate": ["age"]},
    "series": {"series": True},
    "two series": {"series": True, "strata": ["batch"]},
}
designs = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


def vectors(design, obs=OBS):
    return {role: names if role == "series" else obs[names] for role, names in design.items()}


def flags(design):
    return [f"--{role}={name}" for role, names in design.items() if role != "series" for name in names] + [
        "--series"
    ] * ("series" in design)


@designs
@pytest.mark.parametrize("more", [{}, {"score": "pearson", "combine": "fisher"}], ids=str)
def test_a_screen_with_gaps_gives_the_single_tests(design, more):
    genes, obs = GENES.astype(float), OBS.copy()
    genes.iloc[::9, 0] = genes.iloc[DONOR == 3, 1] = obs.iloc[5] = np.nan
    options = {"nan_policy": "omit", **SMALL, **more}
    for test, role, name in ((hhg.ksample_test, "groups", "arm"), (hhg.independence_test, "target", "age")):
        if name in design.get("covariate", ()):
            continue
        found = hhg.pairwise(genes, **{role: obs[name]}, **vectors(design, obs), **options)
        for gene, row in zip(genes, found.itertuples(), strict=True):
            both = (genes[gene], obs[name])[:: 1 if role == "groups" else -1]
            single = test(*both, **vectors(design, obs), **options)
            assert (row.n, row.n_replicates) == (single.n, single.n_replicates)
            assert (row.statistic, row.pvalue) == pytest.approx((single.statistic, single.pvalue))
        assert (found.attrs["study_design"], found.attrs["level"]) == (single.design, single.level)


@designs
def test_containers_workers_files_and_commands_agree(design, cluster_client, tmp_path, monkeypatch, capsys):
    options = {"groups": "arm", "one_vs_rest": True, **SMALL}
    wanted = hhg.pairwise(GENES.assign(arm=OBS.arm), **vectors(design), threads=1, **options)
    assert wanted.pvalue[0] <= 0.04 and wanted.pvalue[2:].min() > 0.04
    assert wanted.direction[:2].tolist() == ["higher", "lower"]
    monkeypatch.setattr(variables, "MOST_DENSE_VALUES", 0)
    cells = anndata.AnnData(
        sparse.csr_matrix(GENES.to_numpy()), OBS.astype(object), pd.DataFrame(index=GENES.columns)
    )
    cells.obs = OBS
    for where in ({"threads": 3}, {"client": cluster_client}):
        pd.testing.assert_frame_equal(hhg.pairwise(cells, **design, **where, **options), wanted)
    GENES.to_csv(tmp_path / "genes.csv", index_label="cell")
    OBS.to_csv(tmp_path / "obs.csv", index_label="cell")
    common = [tmp_path / "genes.csv", "--annotations", tmp_path / "obs.csv", *flags(design)]
    common = [*map(str, common), "--groups=arm", "--n-atoms=6", "--m-max=3", "--replicates=299"]
    with warnings.catch_warnings(action="ignore"):
        assert main(["screen", *common, "--one-vs-rest", "--output=-"]) == 0
        printed = capsys.readouterr()
        assert main(["test", *common, "--x=flat", "--json"]) == 0
    assert pd.read_csv(io.StringIO(printed.out)).pvalue.tolist() == pytest.approx(wanted.pvalue.tolist())
    assert f"{wanted.attrs['level']} level" in printed.err
    single = hhg.ksample_test(GENES.flat, OBS.arm, **vectors(design), **SMALL)
    assert json.loads(capsys.readouterr().out) == json.loads(json.dumps(single.to_dict()))


@designs
def test_a_results_spec_is_built_stored_requested_and_given_a_tail(design, repo, cluster_client):
    def test(genes=GENES, **options):
        return hhg.ksample_test(genes.smooth + 2 * (DONOR % 2), OBS.arm, **vectors(design), **options)

    result = test(**SMALL)
    assert not repo.list() and pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert hhg.spec_from_dict(json.loads(json.dumps(result.spec.to_dict()))) == result.spec
    data = GENES.smooth + 2 * (DONOR % 2), OBS.arm
    assert hhg.statistics(result.spec, *data, **vectors(design)).tolist() == result.statistics.tolist()
    repo.request(result.spec, 299, min_pvalue=1e-5, n_islands=8)
    work_off(repo)
    table = repo.get(result.spec)
    assert set(repo.verify().values()) == {None} and result.table.exact >= table.exact
    naive.assert_same_table(table, hhg.build_table(result.spec, 299, client=cluster_client))
    given = test(table=table)
    assert given.table is table and (given.from_tail or table.exact or table.tail.is_complete)
    assert given.pvalue == pytest.approx(result.pvalue) if table.exact else given.pvalue <= 0.01
    assert (
        hhg.pairwise({"x": data[0]}, groups=OBS.arm, table=table, **vectors(design)).pvalue[0] == given.pvalue
    )
    with pytest.raises(hhg.TableMismatch, match="other margins"):
        hhg.ksample_test(*data, table=table)


@pytest.mark.parametrize("name", [name for name in DESIGNS if "series" not in name])
def test_the_order_of_the_rows_plays_no_part(name):
    order = np.random.default_rng(1).permutation(N)
    found = [
        hhg.ksample_test(
            GENES.flat.iloc[rows], OBS.arm.iloc[rows], **vectors(DESIGNS[name], OBS.iloc[rows]), **SMALL
        )
        for rows in (np.arange(N), order)
    ]
    assert found[0].to_dict() == found[1].to_dict()


@designs
def test_the_multivariate_tests_and_the_plots_take_it(design, cluster_client):
    import matplotlib.pyplot as plt

    given, kind = (
        vectors(design),
        next(role for role in ("series", "clusters", "covariate", "strata") if role in design),
    )
    results = [
        hhg.multivariate_ksample_test(GENES, OBS.arm, 99, **given),
        hhg.multivariate_test(GENES, 1.0 * (OBS.arm == "ill"), 99, **given),
        hhg.reference_point_ksample_test(GENES, OBS.arm, points=[[0, 0, 0]], **given, **SMALL),
        hhg.reference_point_test(GENES.up, 1.0 * (OBS.arm == "ill"), points=([0], [0]), **given, **SMALL),
        single := hhg.ksample_test(GENES.up, OBS.arm, **given, **SMALL),
    ]
    for result in results:
        assert (result.design, result.n_units) == (kind, 12 if kind == "clusters" else N)
        assert (result.least_pvalue or 0) <= result.pvalue <= 0.07
        assert f"{result.level} level" in repr(result) and result.to_dict()["design"] == kind
    assert (
        hhg.multivariate_ksample_test(GENES, OBS.arm, 99, client=cluster_client, **given).pvalues
        == results[0].pvalues
    )
    given.pop("series", None)
    for plot in (hhg.plot.groups, hhg.plot.dependence):
        assert "p " in plot(GENES.up, OBS.arm, single, **given).get_title()
    if kind != "series":
        with pytest.warns(hhg.HHGWarning, match=f"the test had {kind}"):
            hhg.plot.groups(GENES.up, OBS.arm, single)
    plt.close("all")


def test_untied_data_of_the_same_strata_share_one_table(tmp_path, monkeypatch):
    rng, strata = np.random.default_rng(2), np.repeat([0, 1, 2], [17, 30, 23])
    data, options = pd.DataFrame(rng.normal(size=(70, 30)) + 3 * strata[:, None]), {"strata": strata, **SMALL}
    for more in ({}, {"groups": np.arange(70) % 2}):
        test, second = (hhg.ksample_test, more["groups"]) if more else (hhg.independence_test, data[1])
        table = hhg.build_table(test(-data[7], second, **options).spec, 700, tmp_path)
        with monkeypatch.context() as patch:
            patch.setattr(hhg.MarginSpec, "sampled_rows", None)
            found = hhg.pairwise(data, repository=tmp_path, if_missing="raise", **options, **more)
        assert set(found.n_replicates) == {700} and [
            table.name in each for each in found.attrs["tables"]
        ] == [True]
    with pytest.raises(hhg.InputError, match="pass the test's strata"):
        hhg.statistics(table.spec, data[0], second)
    other = rng.permutation(np.repeat(["u", "v", "w"], [30, 23, 17]))
    spec = hhg.independence_test(data[0], data[1], **options).spec
    assert hhg.independence_test(*rng.random((2, 70)), **options | {"strata": other}).spec == spec


def test_a_paired_screen_lists_one_null(forget_nulls):
    forget_nulls()
    values = np.random.default_rng(3).normal(size=(40, 200)) + 50 * (np.arange(40) % 20)[:, None]
    found = hhg.pairwise(values, groups=np.arange(40) // 20, strata=np.arange(40) % 20)
    assert len(memory._kept) == 1
    rising = (values[20:] > values[:20]).sum(axis=0)
    assert found.pvalue.tolist() == pytest.approx([stats.binomtest(each, 20).pvalue for each in rising])


def test_a_pooled_table_serves_only_when_it_is_given(tmp_path):
    x, y, strata = GENES.up.clip(0, 3), GENES.flat.clip(0, 2), OBS.batch
    pooled = hhg.MarginSpec(*(pd.crosstab(strata, each).to_numpy() for each in (x, y)), m_max=3)
    table, options = (
        hhg.build_table(pooled, 20_000, tmp_path),
        {"strata": strata, "m_max": 3, "repository": tmp_path},
    )
    result = hhg.independence_test(x, y, **options)
    assert result.spec.to_dict() == pooled.to_dict() | {"within_strata": True} and result.n_replicates == 9999
    with pytest.raises(hhg.TableNotFound):
        hhg.pairwise({"x": x, "y": y}, if_missing="raise", **options)
    given = hhg.independence_test(x, y, table=table, **options)
    assert given.statistics == pytest.approx(naive.given_ties(pooled, pd.crosstab(x, y).to_numpy()))
    assert hhg.pairwise({"x": x, "y": y}, table=table, **options).pvalue[0] == given.pvalue


def test_effects_count_each_cluster_once():
    copies = np.r_[np.arange(N), np.tile(np.flatnonzero(DONOR == 4), 30)]
    for role, columns in (("groups", ["effect_size", "auc"]), ("target", ["spearman"])):
        name = "arm" if role == "groups" else "age"
        table = GENES[["up", "flat"]].join(OBS[[name, "donor"]])
        plain, swollen = (
            hhg.pairwise(each.reset_index(drop=True), **{role: name}, clusters="donor", **SMALL)
            for each in (table, table.iloc[copies])
        )
        assert swollen[columns].to_numpy() == pytest.approx(plain[columns].to_numpy())
    cells = [GENES.up[donor == DONOR] for donor in range(12)]
    aucs = [stats.mannwhitneyu(a, b).statistic / len(a) / len(b) for a in cells[1::2] for b in cells[::2]]
    assert hhg.pairwise(GENES[["up"]], groups=OBS.arm, clusters=OBS.donor).auc[0] == pytest.approx(
        np.mean(aucs)
    )


def test_cell_types_are_compared_between_donors_as_categories():
    kinds = np.random.default_rng(4).choice(["B", "NK", "T"], N)
    kinds[(DONOR % 2 == 1) & (np.arange(N) % 3 > 0)] = "NK"
    result = hhg.ksample_test(kinds, OBS.arm, clusters=OBS.donor)
    assert result.pvalue == result.least_pvalue == 2 / 924
    assert hhg.independence_test(kinds, OBS.age, clusters=OBS.donor, **SMALL).pvalue > 0.05


@pytest.mark.parametrize(
    ("count", "adjust", "outlook"),
    [(1, "bh", None), (100, "bh", "at least 58 of the 100"), (2, "holm", "none of the 2")],
)
def test_a_screen_says_beforehand_that_it_cannot_reach_alpha(count, adjust, outlook, monkeypatch):
    donor = np.arange(80) // 10
    monkeypatch.setattr("hhg._analyses.screen.screen.Screen.to_frame", lambda _: None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hhg.pairwise(RNG.poisson(2, (80, count)), groups=donor % 2, clusters=donor, adjust=adjust)
    said = [str(each.message) for each in caught]
    assert ["below 0.0286" in each and outlook in each for each in said] == [True] * bool(outlook)


CALLS = {
    "groups": lambda x, y, **design: hhg.ksample_test(x, y, **design, **SMALL),
    "pair": lambda x, y, **design: hhg.independence_test(x, y, **design, **SMALL),
    "screen": lambda x, y, **design: hhg.pairwise({"x": x}, groups=y, **design, **SMALL),
    "target": lambda x, y, **design: hhg.pairwise({"x": x}, target=y, **design, **SMALL),
    "distances": lambda x, y, **design: hhg.multivariate_test(x, y, 9, **design),
    "distances by group": lambda x, y, **design: hhg.multivariate_ksample_test(x, y, 9, **design),
    "points": lambda x, y, **design: hhg.reference_point_test(x, y, n_points=2, **design, **SMALL),
    "points by group": lambda x, y, **design: hhg.reference_point_ksample_test(
        x, y, n_points=2, **design, **SMALL
    ),
}
calls = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
X, ARM = GENES.smooth.to_numpy(), DONOR % 2


@calls
def test_what_has_no_meaning_is_refused_with_the_way_out(call):
    strayed = ARM.copy()
    strayed[np.flatnonzero(DONOR == 7)[2]] ^= 1
    with pytest.raises(hhg.InputError, match="varies within the cluster 'd7'.*subjects="):
        call(X, strayed, clusters=OBS.donor)
    for design, message in (
        ({"strata": OBS.donor}, "nested.*clusters="),
        ({"strata": OBS.depth}, "single observation.*covariate="),
        ({"clusters": OBS.donor, "strata": OBS.arm}, "nested"),
        ({"clusters": OBS.donor, "strata": np.arange(N) % 2}, "cluster 'd.*one stratum"),
        ({"clusters": OBS.donor, "covariate": OBS.depth}, "cluster 'd.*its mean"),
        ({"clusters": OBS.donor, "series": True}, "neither covariate nor clusters"),
        ({"covariate": OBS.depth, "series": True}, "neither covariate nor clusters"),
        ({"covariate": OBS.donor}, "pass it as strata"),
        ({"covariate": ARM}, "covariate leaves nothing"),
        ({"covariate": RNG.random((N, 4))}, "no near neighbours.*adjust_for="),
        ({"covariate": OBS.depth.to_numpy()[1:]}, f"{N - 1}"),
        ({"clusters": DONOR[1:]}, f"{N - 1}"),
        ({"covariate": np.r_[np.nan, X[1:]]}, "missing values"),
        ({"series": "yes"}, "series"),
    ):
        with pytest.raises(hhg.InputError, match=message):
            call(X, ARM, **design)


@calls
def test_a_design_that_does_little_or_may_fail_is_pointed_out_once(call):
    walk = np.random.default_rng(5).normal(0.5, size=N).cumsum()
    for x, design, message in (
        (X, {"strata": np.where(np.arange(N) < 60, 0, np.arange(N))}, "alone in their stratum.*covariate="),
        (walk, {"series": True}, "memory of .* too long"),
        (X, {"clusters": ["<b>", *OBS.donor[1:].astype(str)]}, "cluster of one observation.*'<b>'"),
    ):
        with pytest.warns(hhg.HHGWarning, match=message) as caught:
            call(x, ARM, **design)
        assert sum(bool(re.search("alone|memory|of one", str(each.message))) for each in caught) == 1


def test_groups_that_hardly_overlap_in_the_covariate_are_pointed_out():
    with pytest.warns(hhg.HHGWarning, match="runs of like covariates that hold a single group"):
        hhg.ksample_test(X, ARM, covariate=ARM + 1.2 * OBS.mito, **SMALL)


def test_rare_counts_that_share_no_run_give_one():
    ranks = naive.ranks(OBS.depth.to_numpy())
    with pytest.warns(hhg.HHGWarning, match="no stratum or run holds"):
        assert hhg.independence_test(ranks == 5, ranks == 90, covariate=OBS.depth).pvalue == 1


def test_a_screen_of_clusters_needs_one_side_that_belongs_to_them():
    data = GENES.join(OBS[["age", "donor"]])
    with pytest.raises(hhg.InputError, match="varies within the cluster"):
        hhg.pairwise(data, clusters="donor")
    found = hhg.pairwise(data, against=["age"], clusters="donor", **SMALL)
    assert found.pvalue.equals(hhg.pairwise(data, target="age", clusters="donor", **SMALL).pvalue)


def test_a_metric_without_coordinates_says_what_it_may_miss():
    with pytest.warns(hhg.HHGWarning, match="cannot be centred under the canberra metric"):
        hhg.multivariate_ksample_test(GENES, OBS.arm, 9, metric="canberra", strata=OBS.batch)


@designs
def test_a_constant_variable_gives_one(design):
    with pytest.warns(hhg.HHGWarning, match="constant"):
        assert hhg.ksample_test(np.ones(N), OBS.arm, **vectors(design)).pvalue == 1
