"""The studies of benchmarks/designs.py that pass `adjust_for` or `subjects`.

Each gives x, y, the design, whether y is groups, and the p-value of the classical test.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import cohorts, donors, visits


def regression(x, y, adjusters):
    """The F-test of y's terms in the least-squares fit of x; of one number, that of partial correlation."""

    def terms(values):
        values = np.asarray(values)
        return [values] if values.dtype.kind in "fbi" else [values == each for each in np.unique(values)[1:]]

    known = [np.ones(len(x)), *(term for values in adjusters for term in terms(values))]
    fits = []
    for columns in (known, known + terms(y)):
        matrix = np.column_stack(columns).astype(float)
        solution, _, rank, _ = np.linalg.lstsq(matrix, 1.0 * x)
        fits.append((np.square(x - matrix @ solution).sum(), len(x) - rank))
    (before, more), (after, fewer) = fits
    return stats.f.sf((before - after) / (more - fewer) / (after / fewer), more - fewer, fewer)


def cohort(rng, generate=cohorts.linear, **settings):
    x, y, adjusters = generate(rng, **settings)
    classical = regression(y, x, adjusters.values())
    design = {"strata": adjusters.pop("site")} if "site" in adjusters else {}
    is_grouped = x.dtype.kind in "bU"
    return *((y, x) if is_grouped else (x, y)), {"adjust_for": adjusters, **design}, is_grouped, classical


def both_coarse(rng, is_grouped=False, generate=cohorts.linear, **settings):
    """A flag, or its groups, and a grade from 0 to 4."""
    x, y, adjusters = generate(rng, **settings)
    label = x if x.dtype.kind == "U" else 1.0 * (x > np.quantile(x, 0.7))
    grade = np.searchsorted(np.quantile(y, [0.3, 0.55, 0.75, 0.9]), y)
    return grade, label, {"adjust_for": adjusters}, is_grouped, regression(grade, label, adjusters.values())


def flag_in_strata(rng, **settings):
    return cohort(
        rng, partial(cohorts.flag, cohort=partial(cohorts.sites, count=settings.pop("count"))), **settings
    )


def cells(rng, more=False, link=0.0, n=700, is_normalised=False):
    """Two genes. Once they are normalised, their values above zero follow from the count and the depth."""
    depth, u = rng.lognormal(7.5, 0.35, n).round(), rng.normal(size=n)
    adjusters = {"depth": depth} | (
        {"mito": rng.beta(2, 30, n), "plate": rng.choice(list("abc"), n)} if more else {}
    )
    rates = np.exp([0.5 * u * bool(link), link * u]) * np.exp(-5 * adjusters.get("mito", 0))
    counts = rng.poisson(rates * depth / np.median(depth))
    x, y = np.log1p(1e4 * counts / depth) if is_normalised else counts
    return x, y, {"adjust_for": adjusters}, False, regression(x, y, adjusters.values())


def cell_types(rng, n_types=2, fold=1.0, n=700):
    """A gene's counts against types that differ in depth and in their share of mitochondria."""
    kind = rng.integers(n_types, size=n)
    depth = rng.lognormal(7.3 + 0.3 * (kind % 2), 0.35).round()
    mito = rng.beta(2 + kind // 2 * 2, 30)
    rate = np.exp(-5 * mito) * depth / np.median(depth) * np.where(kind == 0, fold, 1)
    x, kind = rng.poisson(rate), kind.astype(str)
    return x, kind, {"adjust_for": {"depth": depth, "mito": mito}}, True, regression(x, kind, [depth, mito])


def changes(rng, n=20, change=0.0, responding=1.0, lost=0.0, digits=9, confounder=0.0):
    """Before and after. Only a share of the subjects respond, and some are lost before the second visit."""
    before, weight = rng.normal(50, 15, n), rng.normal(size=(2, n)) + [[0], [0.7]]
    after = (
        before + rng.normal(change * (np.arange(n) < responding * n)) + confounder * (weight[1] - weight[0])
    )
    x, is_kept = np.r_[before, after].round(digits), np.r_[np.ones(n, bool), rng.random(n) >= lost]
    design = {"subjects": (np.arange(2 * n) % n)[is_kept]}
    classical = stats.wilcoxon((x[n:] - x[:n])[is_kept[n:]]).pvalue
    if confounder:
        design["adjust_for"] = weight.ravel()[is_kept]
        classical = regression(x, np.arange(2 * n) // n, [weight.ravel(), (np.arange(2 * n) % n).astype(str)])
    return x[is_kept], (np.arange(2 * n) // n)[is_kept], design, True, classical


def conditions(rng, change=0.0, n=15):
    x = rng.normal(0, 5, (n, 1)) + rng.normal(size=(n, 3)) + [0, 0, change]
    design = {"subjects": np.arange(3 * n) // 3}
    return x.ravel(), np.arange(3 * n) % 3, design, True, stats.friedmanchisquare(*x.T).pvalue


def uneven_replicates(rng, change=0.0, n=15):
    """One row before and three after, with skewed noise."""
    is_after = np.arange(4) > 0
    x = rng.normal(0, 5, (n, 1)) + rng.exponential(size=(n, 4)) + change * is_after
    classical = stats.ttest_rel(x[:, 0], x[:, 1:].mean(axis=1)).pvalue
    return x.ravel(), np.tile(is_after, n), {"subjects": np.arange(4 * n) // 4}, True, classical


def of_donors(rng, generate=donors.two_groups, **settings):
    x, label, donor, adjusters = generate(rng, **settings)
    x_means, *means = (
        np.bincount(donor, each) / np.bincount(donor) for each in (x, label, *adjusters.values())
    )
    classical = regression(x_means, means[0], means[1:])
    return x, label, {"subjects": donor, "adjust_for": adjusters}, label.dtype == bool, classical


def samples(rng, is_adjusted=False, **settings):
    """Each donor has a sample of cells before and one after."""
    x, is_after, sample, adjusters = donors.before_and_after(
        rng, **{} if is_adjusted else {"slope": 0}, **settings
    )
    x_means, *means = (
        np.bincount(sample, each) / np.bincount(sample) for each in (x, is_after, *adjusters.values())
    )
    known = [(np.arange(len(x_means)) // 2).astype(str), *means[1:] * is_adjusted]
    design = {"subjects": sample // 2} | ({"adjust_for": adjusters} if is_adjusted else {})
    return x, is_after, design, True, regression(x_means, means[0], known)


def courses(rng, generate=visits.common_trend, confounder=0.0, **settings):
    x, y, subject, time = generate(rng, **settings)
    design = {"subjects": subject, "time": time}
    if confounder:
        design["adjust_for"] = dose = rng.normal(size=len(x))
        x, y = x + confounder * dose, y + confounder * dose
    return x, y, design, False, visits.t_test_of_covariances(x, y, subject, time)


def on_patients(path):
    """Makes studies of the Mayo Clinic's patients: a real outcome, and a null marker that follows them."""
    names, outcomes = ["age", "sex", "albumin", "edema", "protime", "stage"], ["bili", "platelet", "status"]
    patients = pd.read_csv(path)[names + outcomes].dropna().astype(dict.fromkeys(["edema", "stage"], str))
    adjusters = {name: np.array(patients[name].tolist()) for name in names}

    def generate(rng):
        outcome, model = (patients[name].to_numpy(float) for name in rng.choice(outcomes, 2))
        x, y, _ = cohorts.null_marker(rng, outcome, model, adjusters)
        return x, y, {"adjust_for": adjusters}, False, regression(y, x, adjusters.values())

    return generate


def on_visits(path):
    """Makes studies of their visits, in which each patient has another's second marker."""
    rows = pd.read_csv(path).dropna(subset=(markers := ["bili", "albumin", "platelet", "protime"]))

    def generate(rng):
        x, y = (rows[name].to_numpy(float) for name in rng.choice(markers, 2, replace=False))
        return courses(
            rng, visits.with_anothers_y, x=x, y=y, subject=rows.id.to_numpy(), time=rows.day.to_numpy()
        )

    return generate


def with_effects(name, generate, keyword, size, **other_shape):
    """No effect, one of each sign, and perhaps one of another shape."""
    studies = {
        f"{name}: none": generate,
        f"{name}: upward": partial(generate, **{keyword: size}),
        f"{name}: downward": partial(generate, **{keyword: -size}),
    }
    return studies | ({f"{name}: other shape": partial(generate, **other_shape)} if other_shape else {})


NULL_COHORTS = "curved bent product changing_spread skewed_noise many_adjusters untidy rough_interaction"
NULL_COURSES = "only_between own_slopes random_walks dropout scattered_gaps own_dates two_visits flags counts"
STUDIES = {
    **with_effects("cohort", cohort, "correlation", 0.155, bend=0.19),
    **{
        f"cohort: none, {name}": partial(cohort, generate=getattr(cohorts, name))
        for name in NULL_COHORTS.split()
    },
    "cohort: none, strong": partial(cohort, strength=3),
    "cohort: none, n = 2,000": partial(cohort, n=2000),
    **with_effects("flag", partial(cohort, generate=cohorts.flag), "correlation", 0.25, bend=0.3),
    **with_effects("four groups", partial(cohort, generate=cohorts.four_groups), "correlation", 0.3),
    **with_effects("both coarse", both_coarse, "correlation", 0.25),
    **with_effects("grades by group", partial(both_coarse, is_grouped=True), "correlation", 0.25),
    "grades by group: none, four": partial(both_coarse, is_grouped=True, generate=cohorts.four_groups),
    **with_effects("twenty sites", partial(cohort, generate=cohorts.sites), "correlation", 0.155),
    **with_effects("flag at twenty sites", partial(flag_in_strata, count=20), "correlation", 0.25),
    **with_effects("matched pairs", partial(cohort, generate=cohorts.sites, count=200), "correlation", 0.3),
    **with_effects("flag in matched pairs", partial(flag_in_strata, count=200), "correlation", 0.5),
    **with_effects("genes given depth", partial(cells, is_normalised=True), "link", 0.25),
    "genes given depth: none, three adjusters": partial(cells, more=True),
    "genes given depth: none, three adjusters, normalised": partial(cells, more=True, is_normalised=True),
    "cell types: none": cell_types,
    "cell types: none, four": partial(cell_types, n_types=4),
    "cell types: upward": partial(cell_types, fold=1.35),
    "cell types: downward": partial(cell_types, fold=1 / 1.35),
    **with_effects("changes", changes, "change", 0.6, n=40, change=2.5, responding=1 / 3),
    "changes: none, rounded and ragged": partial(changes, n=30, lost=0.3, digits=0),
    **with_effects("adjusted changes", partial(changes, n=40, confounder=1), "change", 0.7),
    **with_effects("three conditions", conditions, "change", 1),
    **with_effects("uneven replicates", uneven_replicates, "change", 0.7),
    **with_effects("samples of cells", partial(samples, n_donors=8), "shift", 1.1),
    **with_effects("adjusted samples", partial(samples, is_adjusted=True), "shift", 1.1),
    **with_effects("idle age", partial(of_donors, generate=donors.idle_age), "shift", 1.15),
    **with_effects("confounding age", of_donors, "shift", 0.95, spread=1.8),
    "three adjusters: none": partial(of_donors, generate=donors.three_adjusters, n_cells=20),
    **with_effects("severity", partial(of_donors, generate=donors.ordered_label), "shift", 0.5),
    **with_effects("courses", courses, "correlation", 0.22, bend=0.4),
    **{
        f"courses: none, {name}": partial(courses, generate=getattr(visits, name))
        for name in NULL_COURSES.split()
    },
    "courses: none, related flags": partial(courses, generate=visits.flags, between=0.8),
    "courses: none, related counts with gaps": partial(
        courses, generate=partial(visits.counts, generate=visits.scattered_gaps), between=0.8
    ),
    **with_effects("adjusted courses", partial(courses, confounder=0.7), "correlation", 0.22),
}
