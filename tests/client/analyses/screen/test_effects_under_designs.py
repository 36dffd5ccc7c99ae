"""A screen's summaries of an effect agree with its test, and with the scale of the data."""

import warnings

import anndata
import numpy as np
import pandas as pd
import pytest

import hhg

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

QUICK = {"n_atoms": 10, "m_max": 3, "n_replicates": 199}
RNG = np.random.default_rng(0)
BATCH = np.repeat([0, 1], 300)
ARM = np.repeat(["treated", "control", "sham"] * 2, [170, 30, 100, 30, 170, 100])
DEPTH = np.where(BATCH, 8.0, 1.0) * RNG.uniform(0.9, 1.1, 600)
DONOR = np.arange(600) // 10


@pytest.mark.parametrize("fold", [2, 0.5])
@pytest.mark.parametrize(
    "pairing",
    [{"reference": "control"}, {"one_vs_rest": True}, {"only_groups": ["treated", "control"]}],
    ids=str,
)
@pytest.mark.parametrize(
    "design",
    [{"strata": BATCH}, {"covariate": DEPTH}, {"strata": BATCH, "clusters": DONOR}],
    ids=lambda design: " and ".join(design),
)
def test_a_fold_change_is_that_within_the_strata(design, pairing, fold):
    depth = DEPTH if fold > 1 else 8 / DEPTH if "covariate" in design else np.where(BATCH, 1.0, 8.0)
    gene = np.random.default_rng(1).poisson(40 * depth * np.where(ARM == "treated", fold, 1))
    found = hhg.pairwise({"gene": gene}, groups=ARM, scale="counts", **design, **pairing, **QUICK)
    row = found.iloc[-1]
    wanted = np.log2(fold) if row.group == "treated" else -np.log2(fold)
    assert row.log2_fold_change == pytest.approx(wanted, abs=0.08)
    assert row.direction == ("higher" if wanted > 0 else "lower")
    assert np.log2(row["mean"] / row.mean_other) == pytest.approx(row.log2_fold_change)


def test_means_within_strata_match_their_definition():
    values = pd.Series(RNG.poisson(DEPTH), dtype=float).mask(np.arange(600) % 7 == 0)
    found = hhg.pairwise(
        {"x": values}, groups=ARM, one_vs_rest=True, strata=BATCH, nan_policy="omit", **QUICK
    )
    for row in found.itertuples():
        cells = values.groupby([BATCH, row.group == ARM])
        sizes, means = cells.count().unstack(), cells.mean().unstack()
        weights = sizes.prod(axis=1) / sizes.sum(axis=1)
        assert [row.mean_other, row.mean] == pytest.approx(np.average(means, axis=0, weights=weights))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "more", [{}, {"series": True}, {"covariate": RNG.random(600)}], ids=lambda d: str(list(d))
)
def test_spearman_has_the_sign_that_every_stratum_has(sign, more):
    batch, (u, v) = np.arange(600) // 30, np.random.default_rng(2).normal(size=(2, 600))
    frame = pd.DataFrame({"x": u + 10 * batch, "y": 0.9 * u + 0.4 * v + 10 * batch})
    frame.iloc[::30] += [1000, -1000]
    frame["y"] *= sign
    own = [part.x.corr(part.y, "spearman") for _, part in frame.groupby(batch)]
    found = hhg.pairwise(frame, strata=batch, **more, **QUICK).spearman[0]
    assert found == pytest.approx(np.mean(own), abs=0.05 if "covariate" in more else 1e-12)


def test_a_difference_that_is_no_shift_and_no_spread_is_called_other():
    rng, clinic = np.random.default_rng(3), np.arange(1000) // 500
    readings = rng.normal(50, 10, size=(1000, 3)).round(1)
    readings[500:, 0] = 5 * (readings[500:, 0] / 5).round()
    readings[500:, 1] += 3
    readings[500:, 2] = 50 + 1.4 * (readings[500:, 2] - 50)
    found = hhg.pairwise(readings, groups=clinic, ties="exact", n_replicates=199)
    assert (found.pvalue < 0.05).all() and found.direction.tolist() == ["other", "higher", "wider"]
    assert "other" in [text.get_text() for text in hhg.plot.screen(found).get_legend().get_texts()]


def test_a_small_shift_that_all_clusters_share_is_still_a_shift():
    donor = np.arange(12).repeat(400)
    values = np.random.default_rng(4).normal(0.25 * (donor % 2))
    row = hhg.pairwise({"x": values}, groups=donor % 2, clusters=donor, **QUICK).iloc[0]
    assert (row.pvalue < 0.01, row.auc < 0.6, row.direction) == (True, True, "higher")


COUNTS = np.random.default_rng(5).poisson(np.where(ARM == "treated", 12, 3)[:, None], (600, 2)).astype(float)
NORMALISED = COUNTS / RNG.uniform(0.5, 2, (600, 1))


def noted(values, base):
    return anndata.AnnData(values, uns={"log1p": {"base": base}})


@pytest.mark.parametrize(
    ("data", "scale", "doubt"),
    [
        (COUNTS, "log1p", "look like whole numbers.*scale='counts'"),
        (COUNTS + 1, "log2", "look like whole numbers.*scale='counts'"),
        (np.log2(1 + COUNTS), "log1p", "logarithms of whole numbers.*scale='log2p1'"),
        (np.log1p(COUNTS).astype(np.float32), "counts", "logarithms of whole numbers.*scale='log1p'"),
        (noted(np.log2(1 + NORMALISED), 2), "log1p", "base 2.*scale='log2p1'"),
        (noted(np.log1p(NORMALISED), None), "counts", "natural logarithms.*scale='log1p'"),
        ((COUNTS - COUNTS.mean(0)) / COUNTS.std(0), "log2", "z-scores"),
        (np.log1p(NORMALISED) - 1, "log1p", "no negative values, so they get no fold change"),
        (COUNTS, "counts", None),
        (NORMALISED, "counts", None),
        (np.log1p(COUNTS), "log1p", None),
        (np.log2(1 + COUNTS), "log2", None),
        (np.log2(0.1 + NORMALISED), "log2", None),
        (noted(np.log1p(NORMALISED), None), "log1p", None),
    ],
)
def test_a_scale_that_the_data_contradict_is_pointed_out(data, scale, doubt):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = hhg.pairwise(data, groups=ARM, scale=scale, ties="exact", **QUICK)
    assert pd.Series([str(each.message) for each in caught], dtype=str).str.contains(
        doubt or ""
    ).tolist() == ([True] if doubt else [])
    assert found.log2_fold_change.isna().all() == ("no fold change" in (doubt or ""))
