"""Cohorts in which two variables both follow many adjusters.

Each generator returns `x, y, adjusters`. The adjusters are a dict of arrays, with text for categories.
Given them, x and y are independent unless `correlation` or `bend` is set.
"""

import numpy as np


def people(rng, n):
    """Seven numeric adjusters, some of them related or skewed, and three categories."""
    age, build, means, *ancestry = rng.normal(size=(6, n))
    return {
        "age": (55 + 10 * age).round(),
        "weight": 75 * np.exp(0.05 * age + 0.15 * build),
        "income": 30_000 * np.exp(0.2 * age + 0.6 * means),
        "exercise": rng.gamma(2, 1.5, n),
        **{f"ancestry {number}": values for number, values in enumerate(ancestry, 1)},
        "sex": rng.choice(["female", "male"], n),
        "smoking": rng.choice(["never", "former", "current"], n, p=[0.5, 0.3, 0.2]),
        "region": rng.choice(["north", "east", "south", "west"], n),
    }


def standardised(values):
    if values.dtype.kind != "f":
        values = np.unique(values, return_inverse=True)[1]
    return (values - values.mean()) / values.std()


def risk(adjusters):
    """A linear effect of all the adjusters, with a variance of 1."""
    return standardised(sum(standardised(values) for values in adjusters.values()))


def noises(rng, n, correlation=0.0, bend=0.0):
    u, v = rng.normal(size=(2, n))
    return u, correlation * u + bend * (u**2 - 1) + (1 - correlation**2) ** 0.5 * v


def linear(rng, n=400, strength=1.0, **link):
    """The adjusters explain half of the variance, or with a strength of 3, nine tenths."""
    adjusters = people(rng, n)
    u, v = noises(rng, n, **link)
    effect = strength * risk(adjusters)
    return effect + u, effect + v, adjusters


def curved(rng, n=400, **link):
    """Both follow a bowl in age, a wave in weight and the logarithm of income."""
    adjusters = people(rng, n)
    u, v = noises(rng, n, **link)
    age, weight = standardised(adjusters["age"]), standardised(adjusters["weight"])
    effect = 0.5 * age**2 + np.sin(1.5 * weight) + np.log(adjusters["income"])
    return effect + u, effect + v, adjusters


def bent(rng, n=400, **link):
    """Both rise with the risk only once it is above average."""
    adjusters = people(rng, n)
    u, v = noises(rng, n, **link)
    effect = 2 * np.logaddexp(0, 3 * risk(adjusters)) / 3
    return effect + u, effect + v, adjusters


def product(rng, n=400, **link):
    adjusters = people(rng, n)
    u, v = noises(rng, n, **link)
    effect = risk(adjusters) + 0.7 * standardised(adjusters["age"]) * standardised(adjusters["weight"])
    return effect + u, effect + v, adjusters


def changing_spread(rng, n=400, **link):
    """Both are more variable in the old."""
    adjusters = people(rng, n)
    u, v = noises(rng, n, **link)
    effect = risk(adjusters)
    spread = np.exp(0.4 * standardised(adjusters["age"]))
    return effect + spread * u, effect + spread * v, adjusters


def skewed_noise(rng, n=400, **link):
    adjusters = people(rng, n)
    u, v = (standardised(np.exp(0.6 * noise)) for noise in noises(rng, n, **link))
    effect = risk(adjusters)
    return effect + u, effect + v, adjusters


def many_adjusters(rng, n=400, count=20, **link):
    shared = rng.normal(size=n)
    adjusters = {f"z{number}": 0.5 * shared + rng.normal(size=n) for number in range(count)}
    u, v = noises(rng, n, **link)
    effect = risk(adjusters)
    return effect + u, effect + v, adjusters


def untidy(rng, n=400, **link):
    """Weights with slipped decimal points, a dose that is mostly 0, and clinics of which many are rare."""
    x, y, adjusters = linear(rng, n, **link)
    adjusters["weight"][rng.choice(n, 3, replace=False)] *= 100
    adjusters["dose"] = rng.lognormal(0, 2, n) * (rng.random(n) < 0.3)
    clinic = np.minimum(rng.geometric(0.25, n), 15)
    adjusters["clinic"] = clinic.astype(str)
    effect = 0.5 * np.log1p(adjusters["dose"]) + rng.normal(0, 0.5, 16)[clinic]
    return x + effect, y + effect, adjusters


def rough_interaction(rng, n=400, **link):
    """An effect of three adjusters together, which the model has no terms for."""
    adjusters = people(rng, n)
    u, v = noises(rng, n, **link)
    effect = np.sign(adjusters["ancestry 1"] * adjusters["ancestry 2"] * adjusters["ancestry 3"])
    return effect + u, effect + v, adjusters


def sites(rng, n=400, count=20, **link):
    """The entry "site" is meant for the strata. With a count of n / 2 it makes pairs."""
    x, y, adjusters = linear(rng, n, **link)
    site = np.arange(n) % count
    effect = rng.normal(size=count)[site]
    return x + effect, y + effect, {**adjusters, "site": site.astype(str)}


def flag(rng, n=400, cohort=linear, **link):
    """x says whether the cohort's x is in its top 30%."""
    x, y, adjusters = cohort(rng, n, **link)
    return x > np.quantile(x, 0.7), y, adjusters


def four_groups(rng, n=400, **link):
    """x is a label, made from the sign of a linear x and from a noisy reading of age."""
    x, y, adjusters = linear(rng, n, **link)
    is_old = standardised(adjusters["age"]) + rng.normal(size=n) > 0
    return np.array(["a", "b", "c", "d"])[2 * (x > 0) + is_old], y, adjusters


def null_marker(rng, outcome, model, adjusters):
    """A real outcome, and a marker that follows the real adjusters as the real variable `model` does.

    The marker is a quadratic fit of the model's ranks, plus that fit's shuffled residuals.
    """
    terms = [np.ones(len(model))]
    for values in adjusters.values():
        if values.dtype.kind == "f":
            ranks = standardised(np.searchsorted(np.sort(values), values).astype(float))
            terms += [ranks, ranks**2]
        else:
            terms += [values == category for category in np.unique(values)]
    terms = np.column_stack(terms)
    target = standardised(np.searchsorted(np.sort(model), model).astype(float))
    fitted = terms @ np.linalg.lstsq(terms, target)[0]
    return outcome, fitted + rng.permutation(target - fitted), adjusters
