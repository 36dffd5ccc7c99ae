"""Each group against a reference, only some groups, and the shares, means and folds of a screen of groups."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import hhg
from hhg._analyses.screen.prepare import variables
from hhg._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

RNG, DONOR = (
    np.random.default_rng(0),
    np.arange(16).repeat([6, 14, 9, 11] * 4)[np.random.default_rng(1).permutation(160)],
)
ARMS = pd.Series(np.array(["control", "low", "high", "sham"])[DONOR // 4], name="arm")
GENES = pd.DataFrame(
    {
        "up": RNG.poisson(np.where(ARMS == "high", 4, 0.8)),
        "gappy": np.where(np.arange(160) % 13, RNG.poisson(1, 160), np.nan),
        "smooth": RNG.lognormal(size=160),
    }
)
SMALL = {"n_atoms": 6, "m_max": 3, "n_replicates": 299, "nan_policy": "omit"}
DESIGNS = [
    {"ties": "exact"},
    {"strata": np.arange(160) % 2},
    {"covariate": RNG.random(160)},
    {"clusters": DONOR},
]


def on_rows(design, rows):
    return {name: value if name == "ties" else value[rows] for name, value in design.items()}


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: next(iter(design)))
def test_each_group_against_the_reference_is_the_test_of_those_two(design):
    found = hhg.pairwise(GENES, groups=ARMS, reference="Control", **design, **SMALL)
    assert found.group.tolist() == ["high", "low", "sham"] * 3
    assert (found.attrs["design"], found.attrs["reference"]) == ("each vs reference", "control")
    for row in found.itertuples():
        rows = ARMS.isin([row.group, "control"]).to_numpy()
        single = hhg.ksample_test(GENES[row.x][rows], ARMS[rows], **on_rows(design, rows), **SMALL)
        assert (row.n, row.pvalue) == (single.n, pytest.approx(single.pvalue))
    assert (found.direction[0], found.pvalue[0] < 0.03) == ("higher", True)


@pytest.mark.parametrize("ties", ["random", "exact"])
def test_only_some_groups(ties):
    options, rows = {"ties": ties, **SMALL}, ARMS.isin(["high", "sham", "low"])
    found = hhg.pairwise(GENES, groups=ARMS, only_groups=["sham", "high", "low"], **options)
    wanted = hhg.pairwise(GENES[rows], groups=ARMS[rows], **options)
    same = slice(None) if ties == "exact" else slice(2, None)  # Ties are broken among all rows.
    pd.testing.assert_frame_equal(found.drop(columns="qvalue")[same], wanted.drop(columns="qvalue")[same])
    for pairing in ({"one_vs_rest": True}, {"reference": "control"}):
        whole = hhg.pairwise(GENES, groups=ARMS, **pairing, **options).query("group == 'low'")
        part = hhg.pairwise(GENES, groups=ARMS, only_groups="low", **pairing, **options)
        columns = ["x", "n", "pvalue", "auc", "mean", "mean_other"]
        assert part[columns].to_numpy().tolist() == whole[columns].to_numpy().tolist()


@pytest.mark.parametrize("pairing", [{}, {"one_vs_rest": True}, {"reference": "sham"}], ids=str)
@pytest.mark.parametrize(
    ("scale", "written"),
    [("counts", np.positive), ("log1p", np.log1p), ("log2p1", lambda x: np.log2(1 + x)), ("log2", np.log2)],
)
def test_shares_means_and_folds_match_their_definitions(pairing, scale, written):
    counts = GENES + 0.5 * (scale == "log2") + 0.5 * (scale == "log2") * (GENES % 2)
    found = hhg.pairwise(written(counts), groups=ARMS, scale=scale, ties="exact", **pairing, **SMALL)
    assert found.attrs["scale"] == scale
    for row in found.itertuples():
        is_own = row.group == ARMS
        own, other = (
            counts[row.x][rows].dropna()
            for rows in (is_own, ARMS == "sham" if "reference" in pairing else ~is_own)
        )
        shares = [(written(each) != 0).mean() for each in (own, other)]
        assert [row.nonzero, row.nonzero_other, row.mean, row.mean_other] == pytest.approx(
            [*shares, own.mean(), other.mean()]
        )
        assert row.log2_fold_change == pytest.approx(np.log2(own.mean() / other.mean()))
        assert row.auc == pytest.approx(stats.mannwhitneyu(own, other).statistic / len(own) / len(other))


def test_there_is_no_fold_without_a_scale_or_of_what_is_no_amount():
    data = GENES.assign(
        below=GENES.smooth - 9, absent=GENES.up * (ARMS == "high"), kind=ARMS[::-1].to_numpy()
    )
    options = {"groups": ARMS, "reference": "control", "only_groups": "high", "ties": "exact", **SMALL}
    plain = hhg.pairwise(data, **options).set_index("x")
    assert "log2_fold_change" not in plain and plain["mean"]["below"] == pytest.approx(
        data.below[ARMS == "high"].mean()
    )
    folds = hhg.pairwise(data, scale="counts", **options).set_index("x").log2_fold_change
    assert folds[["below", "kind"]].isna().all() and folds["absent"] == np.inf
    with pytest.warns(hhg.HHGWarning, match="no logarithm.*scale='counts'"):
        hhg.pairwise(30 * GENES, scale="log1p", **options)


def test_each_cluster_counts_once_in_the_means():
    row = hhg.pairwise(GENES[["gappy"]], groups=ARMS, reference="control", clusters=DONOR, **SMALL).iloc[0]
    by_donor = GENES.gappy.groupby(DONOR).mean()
    assert [row["mean"], row.mean_other] == pytest.approx([by_donor[8:12].mean(), by_donor[:4].mean()])


def test_sparse_data_and_the_command_agree(tmp_path, monkeypatch, capsys):
    genes, options = (
        GENES.fillna(0),
        {"reference": "control", "only_groups": ["low", "high"], "scale": "counts"},
    )
    wanted = hhg.pairwise(genes, groups=ARMS, ties="exact", **options, **SMALL)
    numbers = wanted.select_dtypes(float).columns
    monkeypatch.setattr(variables, "MOST_DENSE_VALUES", 0)
    found = hhg.pairwise(sparse.csr_array(genes), groups=ARMS, ties="exact", **options, **SMALL)
    pd.testing.assert_frame_equal(found[numbers], wanted[numbers])
    genes.assign(arm=ARMS).to_csv(tmp_path / "genes.csv", index=False)
    flags = (
        "--groups arm --reference control --only-groups low --only-groups high --scale counts --ties exact"
    )
    assert (
        main(
            [
                "screen",
                str(tmp_path / "genes.csv"),
                *f"{flags} --n-atoms 6 --m-max 3 --replicates 299 -o -".split(),
            ]
        )
        == 0
    )
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert printed[numbers].to_numpy() == pytest.approx(wanted[numbers].to_numpy())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "contol"}, "no group 'contol'; did you mean 'control'"),
        ({"only_groups": ["low", "medium"]}, "no group 'medium'"),
        ({"only_groups": "low"}, "nothing to compare"),
        ({"only_groups": "low", "reference": "low"}, "nothing to compare"),
        ({"reference": "low", "one_vs_rest": True}, "not both"),
        ({"reference": "low", "groups": None}, "needs groups"),
        ({"scale": "ln"}, "log1p"),
    ],
)
def test_slips_are_named(options, message):
    with pytest.raises(hhg.InputError, match=message):
        hhg.pairwise(GENES, **{"groups": ARMS, **SMALL, **options})


def test_a_reference_may_be_zero():
    assert hhg.pairwise(GENES, groups=DONOR // 8, reference=0, **SMALL).group.tolist() == [1] * 3


def test_a_reference_among_labels_that_are_all_missing_is_refused_as_that():
    data = pd.DataFrame({"gene": np.arange(20.0), "arm": [None] * 20})
    with pytest.raises(hhg.InputError, match="no group 'control', nor any other"):
        hhg.pairwise(data, groups="arm", reference="control", nan_policy="omit")
