"""Quick versions of benchmarks/designs.py. A design must keep its level, and see effects of either sign."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import hhg
from benchmarks import modelled
from benchmarks.designs import SMALL, STUDIES, distance_test, rank_test, rejections

small = partial(rank_test, **SMALL)


def points_test(study, design, seed):
    test = hhg.reference_point_ksample_test if study.is_grouped else hhg.reference_point_test
    return test(study.x, study.y, **design, n_points=2, n_replicates=199, rng=seed, threads=1, **SMALL).pvalue


def assert_at_most(share, count, level):
    assert share * count <= stats.binom(count, level).ppf(0.995)


@pytest.mark.parametrize(
    ("name", "level"),
    [(f"{name}: none", 0.05) for name in ("batches", "sites", "pairs", "donors", "ages")]
    + [(name, 0.07) for name in ("genes: none", "covariate: none", "series: none, AR 0.9")],
)
def test_the_level_holds(name, level):
    assert_at_most(rejections(STUDIES[name], 300, small)[0], 300, level)


@pytest.mark.parametrize("name", ["batches", "sites", "donors", "covariate", "series"])
def test_ignoring_the_design_would_fail(name):
    null = next(each for each in reversed(STUDIES) if each.startswith(f"{name}: none"))
    assert rejections(STUDIES[null], 30, small, ignoring=True)[0] > 0.4


POWERS = {
    "batches: correlation 0.2": 0.8,
    "batches: correlation -0.2": 0.8,
    "batches: a bowl": 0.6,
    "sites: shift 0.4": 0.75,
    "sites: shift -0.4": 0.72,
    "pairs: change 1": 0.89,
    "pairs: change -1": 0.89,
    "genes: linked": 0.5,
    "genes: opposed": 0.5,
    "donors: fold 1.4": 0.61,
    "donors: fold 1/1.4": 0.61,
    "donors: more dispersed": 0.81,
    "ages: falling": 0.65,
    "ages: a bowl": 0.6,
    "series: falling": 0.9,
    "series: a bowl": 0.82,
}


@pytest.mark.parametrize("name", POWERS)
def test_the_power_holds(name):
    assert rejections(STUDIES[name], 60, small)[0] * 60 >= stats.binom(60, POWERS[name]).ppf(0.005)


@pytest.mark.parametrize("test", [distance_test, points_test])
@pytest.mark.parametrize(
    ("null", "effects"),
    [
        ("batches: none", ["batches: correlation -0.5"]),
        ("pairs: none", ["pairs: change 1", "pairs: change -1"]),
    ],
)
def test_the_multivariate_tests_see_within_strata(test, null, effects):
    assert_at_most(rejections(STUDIES[null], 40, test)[0], 40, 0.05)
    assert min(rejections(STUDIES[name], 20, test)[0] for name in effects) >= 0.6


@pytest.mark.parametrize("name", ["ages: none", "donors: none", "series: none, AR 0.9"])
def test_reference_points_keep_the_level_among_neighbours(name):
    assert_at_most(rejections(STUDIES[name], 100, points_test)[0], 100, 0.05)


def test_long_memory_is_pointed_out_and_short_memory_is_not():
    assert rejections(STUDIES["series: random walks"], 60, small)[2] >= 0.9
    assert rejections(STUDIES["series: none, AR 0.5"], 60, small)[2] <= 0.05


def test_covariates_that_leak_are_pointed_out_and_others_are_not():
    assert rejections(STUDIES["covariate: none, three"], 40, small)[2] >= 0.5
    assert rejections(STUDIES["covariate: none"], 40, small)[2] == 0


def test_log_normalised_genes_keep_the_level_at_real_depths(real_data):
    import anndata

    depths = anndata.read_h5ad(real_data / "pbmc.h5ad").obs["n_counts"].to_numpy(float)
    assert_at_most(rejections(partial(STUDIES["genes: none"], depths=depths), 150, rank_test)[0], 150, 0.07)


EXACT = [
    "changes: none",
    "changes: none, rounded and ragged",
    "samples of cells: none",
    "courses: none, dropout",
]
APPROXIMATE = ["cohort: none, curved", "flag: none", "both coarse: none", "cell types: none, four"]
APPROXIMATE += ["confounding age: none", "adjusted changes: none", "courses: none, related flags"]


@pytest.mark.parametrize("name", EXACT + APPROXIMATE)
def test_the_level_holds_with_adjusters_and_subjects(name):
    assert_at_most(rejections(STUDIES[name], 100, small)[0], 100, 0.05 if name in EXACT else 0.07)


MODELLED_POWERS = {
    "cohort: upward": 0.6,
    "cohort: downward": 0.64,
    "cohort: other shape": 0.71,
    "flag: downward": 0.68,
    "both coarse: upward": 0.5,
    "changes: upward": 0.6,
    "changes: downward": 0.6,
    "changes: other shape": 0.87,
    "samples of cells: downward": 0.9,
    "idle age: upward": 0.83,
    "confounding age: downward": 0.66,
    "courses: upward": 0.65,
    "courses: downward": 0.72,
    "courses: other shape": 0.87,
}


@pytest.mark.parametrize("name", MODELLED_POWERS)
def test_the_power_holds_with_adjusters_and_subjects(name):
    assert rejections(STUDIES[name], 30, small)[0] * 30 >= stats.binom(30, MODELLED_POWERS[name]).ppf(0.005)


@pytest.mark.filterwarnings("ignore:.*building in the local")
@pytest.mark.parametrize("n_sites", [20, 50])
def test_numbered_sites_keep_the_level_and_the_power(n_sites):
    rng = np.random.default_rng(0)
    site = np.arange(300) % n_sites

    def share_found(slope, count):
        x, y = rng.normal(size=(2, count, n_sites))[:, :, site] + rng.normal(size=(2, count, 300))
        options = {"adjust_for": site, "n_replicates": 999, **SMALL}
        pvalues = [
            hhg.independence_test(*pair, **options).pvalue for pair in zip(x, y + slope * x, strict=True)
        ]
        return np.mean(np.array(pvalues) <= 0.05)

    assert_at_most(share_found(0, 150), 150, 0.07)
    assert min(share_found(0.3, 20), share_found(-0.3, 20)) >= 0.8


def test_null_markers_keep_the_level_on_real_adjusters(real_data):
    assert_at_most(rejections(modelled.on_patients(real_data / "pbc.csv"), 100, small)[0], 100, 0.07)
