"""The level and the power of each design, beside the classical test and a test that ignores the design.

python -m benchmarks.designs [--datasets 400] [--only WORD] [--defaults] [--distances] [--patients CSV]
"""

import argparse
import re
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, stats

import hhg
from benchmarks import modelled

SMALL = {"n_atoms": 10, "m_max": 5}
N_REPLICATES = 199


class Study(NamedTuple):
    x: Any
    y: Any
    design: dict
    is_grouped: bool
    classical: float


def centred_ranks(values, strata):
    ranks = np.empty(len(values))
    for stratum in np.unique(strata):
        own = strata == stratum
        ranks[own] = stats.rankdata(values[own]) / (own.sum() + 1) - 0.5
    return ranks


def stratified_ranks(x, scores, strata):
    """Van Elteren's test if the scores are labels, and a stratified Spearman's test if they are ranks."""
    ranks, sizes = centred_ranks(x, strata), np.bincount(strata)
    scores = scores - (np.bincount(strata, scores) / sizes)[strata]
    variance = (np.bincount(strata, ranks**2) * np.bincount(strata, scores**2) / (sizes - 1)).sum()
    return 2 * stats.norm.sf(abs(ranks @ scores) / variance**0.5)


def partial_spearman(x, y, covariates):
    known = np.column_stack([np.ones(len(x)), *map(stats.rankdata, covariates)])
    ranks = np.column_stack([stats.rankdata(x), stats.rankdata(y)])
    return stats.pearsonr(*(ranks - known @ np.linalg.lstsq(known, ranks)[0]).T).pvalue


def related(u, v, correlation, bend):
    return correlation * u + bend * (u**2 - 1) + (1 - correlation**2) ** 0.5 * v


def batches(rng, correlation=0.0, bend=0.0):
    batch, (u, v) = np.repeat([0, 1, 2], [90, 100, 110]), rng.normal(size=(2, 300))
    x, y = batch + u, batch + related(u, v, correlation, bend)
    return Study(x, y, {"strata": batch}, False, stratified_ranks(x, centred_ranks(y, batch), batch))


def sites(rng, shift=0.0, spread=1.0):
    site = np.arange(300) // 150
    treated = np.arange(300) % 150 < np.where(site, 110, 40)
    x = 2 * site + rng.normal(shift * treated, np.where(treated, spread, 1))
    return Study(x, treated, {"strata": site}, True, stratified_ranks(x, treated * 1.0, site))


def pairs(rng, change=0.0):
    before, changes = rng.normal(0, 15, 20), rng.normal(change, 1, 20)
    sign = stats.binomtest(int((changes > 0).sum()), 20).pvalue
    return Study(
        np.r_[before, before + changes], np.arange(40) // 20, {"strata": np.arange(40) % 20}, True, sign
    )


def genes(rng, link=0.0, bend=0.0, depths=None):
    """Log-normalised counts, which both follow the cells' depths."""
    depth = rng.lognormal(7.5, 0.35, 700).round() if depths is None else depths
    u = rng.normal(size=len(depth))
    rates = np.exp([0.5 * u * bool(link or bend), link * u + bend * (u**2 - 1)])
    x, y = np.log1p(1e4 * rng.poisson(rates * depth / np.median(depth)) / depth)
    return Study(x, y, {"covariate": depth}, False, partial_spearman(x, y, [depth]))


def measurements(rng, correlation=0.0, bend=0.0, n=300, count=1):
    """The covariates explain half of each variable's variance."""
    covariates, (u, v) = rng.normal(size=(count, n)), rng.normal(size=(2, n))
    x, y = (covariates.sum(axis=0) / count**0.5 + each for each in (u, related(u, v, correlation, bend)))
    return Study(x, y, {"covariate": list(covariates)}, False, partial_spearman(x, y, covariates))


def donors(rng, fold=1.0, dispersion=0.0):
    """Counts of 8 + 8 donors, who have 20 to 400 cells and levels of their own."""
    donor = np.arange(16).repeat(np.geomspace(20, 400, 16).astype(int)[rng.permutation(16)])
    is_ill = donor % 2 == 1
    means = 2 * rng.lognormal(0, 0.25, 16)[donor] * np.where(is_ill, fold, 1)
    x = rng.poisson(
        means * np.where(is_ill, rng.gamma(1 / dispersion, dispersion, len(donor)), 1)
        if dispersion
        else means
    )
    by_donor = np.bincount(donor, x) / np.bincount(donor)
    return Study(x, is_ill, {"clusters": donor}, True, stats.ttest_ind(by_donor[::2], by_donor[1::2]).pvalue)


def ages(rng, slope=0.0, bend=0.0):
    """An ordered label of 24 donors in two batches."""
    donor, age = np.arange(24).repeat(rng.integers(10, 60, 24)), rng.normal(size=24)
    own = np.arange(24) % 2 + slope * age + bend * age**2 + rng.normal(0, 0.4, 24)
    x, batch = rng.normal(own[donor]), np.arange(24) % 2
    means = np.bincount(donor, x) / np.bincount(donor)
    return Study(
        x, age[donor], {"clusters": donor, "strata": donor % 2}, False, partial_spearman(means, age, [batch])
    )


def series(rng, memory, slope=0.0, bend=0.0):
    """Two AR(1) series of 300. The classical test is Spearman's, on the innovations."""
    noise = signal.lfilter([1], [1, -memory], rng.normal(size=(2, 600)))[:, 300:]
    x, noise = noise * (1 - memory**2) ** 0.5 if memory < 1 else noise
    y = slope * x + bend * x**2 + noise
    return Study(
        x, y, {"series": True}, False, stats.spearmanr(*(s[1:] - memory * s[:-1] for s in (x, y))).pvalue
    )


STUDIES = {
    "batches: none": batches,
    "batches: correlation 0.2": partial(batches, correlation=0.2),
    "batches: correlation -0.2": partial(batches, correlation=-0.2),
    "batches: correlation -0.5": partial(batches, correlation=-0.5),
    "batches: a bowl": partial(batches, bend=0.2),
    "sites: none": sites,
    "sites: shift 0.4": partial(sites, shift=0.4),
    "sites: shift -0.4": partial(sites, shift=-0.4),
    "sites: wider": partial(sites, spread=1.5),
    "pairs: none": pairs,
    "pairs: change 1": partial(pairs, change=1),
    "pairs: change -1": partial(pairs, change=-1),
    "genes: none": genes,
    "genes: linked": partial(genes, link=0.25),
    "genes: opposed": partial(genes, link=-0.25),
    "genes: a bowl": partial(genes, bend=0.25),
    "covariate: none": measurements,
    "covariate: none, n = 50": partial(measurements, n=50),
    "covariate: none, two": partial(measurements, count=2),
    "covariate: none, three": partial(measurements, count=3),
    "covariate: correlation 0.3": partial(measurements, correlation=0.3),
    "covariate: correlation -0.3": partial(measurements, correlation=-0.3),
    "donors: none": donors,
    "donors: fold 1.4": partial(donors, fold=1.4),
    "donors: fold 1/1.4": partial(donors, fold=1 / 1.4),
    "donors: more dispersed": partial(donors, dispersion=0.7),
    "ages: none": ages,
    "ages: rising": partial(ages, slope=0.3),
    "ages: falling": partial(ages, slope=-0.3),
    "ages: a bowl": partial(ages, bend=0.5),
    "series: none, AR 0.5": partial(series, memory=0.5),
    "series: none, AR 0.9": partial(series, memory=0.9),
    "series: none, AR 0.98": partial(series, memory=0.98),
    "series: random walks": partial(series, memory=1),
    "series: rising": partial(series, memory=0.9, slope=0.7),
    "series: falling": partial(series, memory=0.9, slope=-0.7),
    "series: a bowl": partial(series, memory=0.9, bend=0.5),
    **modelled.STUDIES,
}


def rank_test(study, design, seed, **statistic):
    test = hhg.ksample_test if study.is_grouped else hhg.independence_test
    return test(
        study.x, study.y, **design, n_replicates=N_REPLICATES, rng=seed, threads=1, **statistic
    ).pvalue


def distance_test(study, design, seed):
    test = hhg.multivariate_ksample_test if study.is_grouped else hhg.multivariate_test
    return test(study.x, study.y, 59, **design, rng=seed, threads=1).pvalue


def rejections(generate, count, test, *, ignoring=False):
    """The shares rejected at 0.05 by the test and by the classical one; and the share warned of."""
    rng, found = np.random.default_rng(0), []
    for seed in range(count):
        study = Study(*generate(rng))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            pvalue = test(study, {} if ignoring else study.design, seed)
        is_warned = any("too small" in str(each.message) for each in caught)
        found.append([pvalue <= 0.05, study.classical <= 0.05, is_warned])
    return np.mean(found, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=400)
    parser.add_argument("--only", default="", help="the studies whose names match this")
    parser.add_argument("--defaults", action="store_true", help="the default statistic, and not 10 atoms")
    parser.add_argument("--distances", action="store_true", help="the distance test")
    parser.add_argument("--patients", metavar="CSV", help="add a study on the pbc data of R's survival")
    parser.add_argument("--visits", metavar="CSV", help="add one on its pbcseq")
    arguments = parser.parse_args()
    if arguments.patients:
        STUDIES["real adjusters: none"] = modelled.on_patients(arguments.patients)
    if arguments.visits:
        STUDIES["real visits: none"] = modelled.on_visits(arguments.visits)
    test = distance_test if arguments.distances else partial(rank_test, **{} if arguments.defaults else SMALL)
    print("| Study | With its design | Ignoring it | Classical test | Warned |\n|---|---|---|---|---|")
    for name, generate in STUDIES.items():
        if re.search(arguments.only, name):
            ours, classical, warned = rejections(generate, arguments.datasets, test)
            plain = "none" in name and rejections(generate, min(arguments.datasets, 100), test, ignoring=True)
            ignored = "" if plain is False else f"{plain[0]:.2f}"
            print(f"| {name} | {ours:.3f} | {ignored} | {classical:.3f} | {warned:.2f} |", flush=True)


if __name__ == "__main__":
    main()
