"""Studies that measure x and y at several visits of each subject, and the classical test of them.

A generator takes a random generator first, and returns the rows' x, y, subject and time.
"""

import numpy as np
from scipy import stats


def schedule(n_subjects, n_visits):
    return np.arange(n_subjects).repeat(n_visits), np.tile(np.arange(float(n_visits)), n_subjects)


def measured(rng, subject, time, correlation=0.0, bend=0.0, trend=0.3, between=0.0):
    """Each subject's level, a common trend, and noise. `between` relates the levels; the rest, the noise."""
    x_level, other = rng.normal(size=(2, subject.max() + 1))[:, subject]
    y_level = between * x_level + (1 - between**2) ** 0.5 * other
    u, v = rng.normal(size=(2, len(subject)))
    noise = correlation * u + bend * (u**2 - 1) + (1 - correlation**2) ** 0.5 * v
    return x_level + trend * time + u, y_level + trend * time + noise, subject, time


def common_trend(rng, n_subjects=30, n_visits=8, **relation):
    return measured(rng, *schedule(n_subjects, n_visits), **relation)


def only_between(rng, **study):
    return common_trend(rng, between=0.8, **study)


def u_shape(rng, **study):
    return common_trend(rng, bend=0.4, **study)


def two_visits(rng, **relation):
    return common_trend(rng, n_visits=2, **relation)


def own_slopes(rng, generate=common_trend, **study):
    x, y, subject, time = generate(rng, **study)
    x_slope, y_slope = rng.normal(scale=0.3, size=(2, subject.max() + 1))[:, subject]
    return x + x_slope * time, y + y_slope * time, subject, time


def random_walks(rng, n_subjects=30, n_visits=8):
    x, y = rng.normal(size=(2, n_subjects, n_visits)).cumsum(axis=2)
    return x.ravel(), y.ravel(), *schedule(n_subjects, n_visits)


def dropout(rng, n_subjects=30, n_visits=8, **relation):
    """After each visit, a subject leaves with a chance of 12%."""
    subject, time = schedule(n_subjects, n_visits)
    is_seen = time < rng.geometric(0.12, n_subjects)[subject]
    return measured(rng, subject[is_seen], time[is_seen], **relation)


def scattered_gaps(rng, missing=0.15, n_subjects=30, n_visits=8, **relation):
    subject, time = schedule(n_subjects, n_visits)
    is_seen = rng.random(len(time)) >= missing
    return measured(rng, subject[is_seen], time[is_seen], **relation)


def own_dates(rng, irregularity=0.3, n_subjects=30, n_visits=8, **relation):
    """The waits between visits have a mean of 1, and `irregularity` is their standard deviation."""
    waits = rng.gamma(irregularity**-2, irregularity**2, (n_subjects, n_visits))
    time = waits.cumsum(axis=1) - waits[:, :1]
    return measured(rng, schedule(n_subjects, n_visits)[0], time.ravel(), **relation)


def flags(rng, generate=common_trend, **study):
    x, y, subject, time = generate(rng, **study)
    return 1.0 * (x > 1.5), 1.0 * (y > 1.5), subject, time


def counts(rng, generate=common_trend, **study):
    x, y, subject, time = generate(rng, **study)
    return rng.poisson(np.exp(x / 2)), rng.poisson(np.exp(y / 2)), subject, time


def with_anothers_y(rng, x, y, subject, time, n_subjects=60):
    """From real rows: so many subjects, each with the y of another, for as many visits as both had."""
    order = np.lexsort((time, subject))
    courses = np.split(order, np.flatnonzero(np.diff(subject[order])) + 1)
    courses = [course for course in courses if len(course) > 1]
    own, others = [], []
    for first, second in rng.choice(len(courses), (n_subjects, 2), replace=False):
        length = min(len(courses[first]), len(courses[second]))
        own.extend(courses[first][:length])
        others.extend(courses[second][:length])
    return x[own], y[others], subject[own], time[own]


def t_test_of_covariances(x, y, subject, time):
    """The p-value that the subjects' covariances have a mean of 0, once each visit's mean is taken out.

    Where most dates are a subject's own, a visit is its place in the subject's order.
    """
    subject, visit = (np.unique(each, return_inverse=True)[1] for each in (subject, time))
    lengths = np.bincount(subject)
    if visit.max() > len(visit) / 4:
        places = np.arange(len(time)) - (lengths.cumsum() - lengths).repeat(lengths)
        visit[np.lexsort((time, subject))] = places
    for groups in (visit, subject):
        x, y = (each - (np.bincount(groups, each) / np.bincount(groups))[groups] for each in (x, y))
    covariances = np.bincount(subject, x * y)[lengths > 1] / (lengths[lengths > 1] - 1)
    return stats.ttest_1samp(covariances, 0).pvalue
