"""Studies of donors whose label may go with their age. Each gives (x, label, donor, adjusters) by cell.

Without a `shift` or a `spread`, x is unrelated to the label once the adjusters are known.
"""

import numpy as np

DONOR_SD = 0.5


def cells_of(rng, means, n_cells, spreads=1.0, is_sparse=False):
    """Values around each donor's mean and a level of its own; and each value's donor."""
    sizes = rng.integers((n_cells + 1) // 2, n_cells * 3 // 2 + 1, len(means))
    donor = np.repeat(np.arange(len(means)), sizes)
    levels = means + rng.normal(0, DONOR_SD, len(means))
    x = rng.normal(levels[donor], np.broadcast_to(spreads, len(means))[donor])
    return (rng.poisson(np.exp(x - 2.5)) if is_sparse else x), donor


def two_groups(rng, each=8, shift=0.0, spread=1.0, gap=1.0, slope=0.5, n_cells=60, is_sparse=False):
    """Patients are older by `gap` standard deviations, and one of those adds `slope` to x."""
    is_patient = np.arange(2 * each) >= each
    age = rng.normal(gap * is_patient)
    spreads = np.where(is_patient, spread, 1.0)
    x, donor = cells_of(rng, shift * is_patient + slope * age, n_cells, spreads, is_sparse)
    return x, is_patient[donor], donor, {"age": age[donor]}


def idle_age(rng, each=6, **settings):
    """Age goes with neither the label nor x."""
    return two_groups(rng, each, gap=0.0, slope=0.0, **settings)


def three_adjusters(rng, each=40, shift=0.0, n_cells=60, is_sparse=False):
    """Age, sex and weight all go with both the label and x."""
    is_patient = np.arange(2 * each) >= each
    age = rng.normal(1.0 * is_patient)
    sex = (rng.random(2 * each) < np.where(is_patient, 0.65, 0.35)).astype(float)
    weight = rng.normal(0.5 * is_patient + 0.3 * age)
    means = shift * is_patient + 0.4 * age + 0.4 * sex - 0.2 * weight
    x, donor = cells_of(rng, means, n_cells, is_sparse=is_sparse)
    return x, is_patient[donor], donor, {"age": age[donor], "sex": sex[donor], "weight": weight[donor]}


def ordered_label(rng, n_donors=20, shift=0.0, correlation=0.6, slope=0.5, n_cells=60, is_sparse=False):
    """The label is a score of severity, which rises with age."""
    age = rng.normal(size=n_donors)
    severity = rng.normal(correlation * age, (1 - correlation**2) ** 0.5)
    x, donor = cells_of(rng, shift * severity + slope * age, n_cells, is_sparse=is_sparse)
    return x, severity[donor], donor, {"age": age[donor]}


def before_and_after(rng, n_donors=10, shift=0.0, gap=1.0, slope=0.5, n_cells=60, is_sparse=False):
    """Later samples are of better quality. The clusters are samples, and `sample // 2` is the donor."""
    is_after = np.arange(2 * n_donors) % 2 == 1
    quality = rng.normal(gap * is_after)
    means = rng.normal(size=n_donors).repeat(2) + shift * is_after + slope * quality
    x, sample = cells_of(rng, means, n_cells, is_sparse=is_sparse)
    return x, is_after[sample], sample, {"quality": quality[sample]}
