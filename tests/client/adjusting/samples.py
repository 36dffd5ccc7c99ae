"""Small cohorts for the model's tests."""

import numpy as np

from hhg._adjusting import Adjuster, normal_scores

EFFECTS = {
    "none": lambda a, b, c, group: 0 * a,
    "linear": lambda a, b, c, group: a - b + group,
    "bent": lambda a, b, c, group: 3 * np.maximum(a + b - c, 0),
    "curved": lambda a, b, c, group: a**2 + np.sin(3 * b),
    "products": lambda a, b, c, group: a * b + c * (group == 1),
    "faint curves": lambda a, b, c, group: 0.17 * (a**2 + b**2 - c**2),
    "faint products": lambda a, b, c, group: 0.13 * (a * b - a * c + b * c + (a + b - c) * (group - 1)),
}


def scores_of(values):
    return normal_scores(np.unique(values, return_inverse=True)[1])


def cohort(rng, effect="bent", n=240, widening=0.0):
    """Three numeric adjusters and two categories, and a target that follows them."""
    a, b, c = rng.uniform(-1.7, 1.7, (3, n))
    group = rng.integers(3, size=n)
    adjusters = [
        Adjuster("a", 50 + 10 * a, True),
        Adjuster("b", b, True),
        Adjuster("c", c, True),
        Adjuster("group", group, False),
        Adjuster("sex", rng.integers(2, size=n), False),
    ]
    noise = np.exp(widening * a) * rng.normal(size=n)
    return adjusters, scores_of(EFFECTS[effect](a, b, c, group) + noise)


def on_rows(adjusters, rows):
    return [each._replace(values=each.values[rows]) for each in adjusters]


def assert_same(fit, expected, rows=slice(None)):
    score, residuals, explained = expected
    np.testing.assert_allclose(fit.score, score[rows], atol=1e-6)
    np.testing.assert_allclose(fit.residuals, residuals[rows], atol=1e-6)
    np.testing.assert_allclose(fit.explained, explained, atol=1e-6)
