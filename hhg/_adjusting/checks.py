"""Refusing adjusters that cannot be modelled, by name."""

from collections.abc import Sequence

import numpy as np

from hhg._adjusting.adjusters import MOST_CATEGORIES, Adjuster, SortedAdjuster
from hhg._adjusting.algebra import NEGLIGIBLE, orthonormal, unit_length
from hhg._adjusting.strata import Strata
from hhg_core.display.text import listing
from hhg_core.errors import InputError, warn

_LEAST_FREEDOM = 8
_ROWS_PER_TERM = 5
_LEAST_PART = 1e-8


def check_values(adjusters: Sequence[Adjuster], n: int) -> None:
    for adjuster in adjusters:
        if len(adjuster.values) != n:
            raise InputError(
                f"{adjuster.title} has {len(adjuster.values):,} values for {n:,} rows; give one for each row"
            )
        n_bad = n - int(np.isfinite(adjuster.values).sum())
        if n_bad:
            raise InputError(
                f"{adjuster.title} is infinite or undefined in {n_bad:,} of {n:,} rows, so it cannot be "
                "adjusted for; mark those values as missing, or replace them with finite ones"
            )


def check_rows(adjusters: list[SortedAdjuster], n_terms: int, strata: Strata) -> None:
    """The linear terms, like any others, must leave two thirds of the degrees of freedom."""
    needed = max(3 * n_terms + 2, _LEAST_FREEDOM) + strata.count
    n = len(strata.codes)
    if n >= needed:
        return
    within = f" within {strata.count:,} strata" if strata.count > 1 else ""
    raise InputError(
        f"{n:,} rows are too few to adjust for {_titles_with_terms(adjusters)}{within}: that takes at least "
        f"{needed:,}; adjust for fewer variables, or merge categories"
    )


def check_adjusters(adjusters: list[SortedAdjuster], strata: Strata) -> None:
    n = len(strata.codes)
    if strata.freedom < _LEAST_FREEDOM:  # In a few rows, anything may look constant or like an identifier.
        check_rows(adjusters, sum(each.n_terms for each in adjusters), strata)
    for adjuster in adjusters:
        _check_variety(adjuster, n)

    fixed = [each for each in adjusters if _is_fixed_by(strata, each)]
    free = [each for each in adjusters if each not in fixed]
    n_terms = sum(each.n_terms for each in free)
    check_rows(free, n_terms, strata)
    if free:
        _check_independent(free, strata)

    if fixed:
        warn(
            f"the strata already fix {_titles(fixed)}, which the model therefore uses only in products with "
            "other adjusters; leave out what the strata fix, unless it changes the others' effects"
        )
    if n_terms * _ROWS_PER_TERM > strata.freedom + 1:
        warn(
            f"{n:,} rows are few for {_titles_with_terms(free)}, so p-values may be too small; adjust for "
            f"fewer variables or merge categories, until each term has {_ROWS_PER_TERM} rows"
        )


def _check_variety(adjuster: SortedAdjuster, n: int) -> None:
    if adjuster.n_distinct == 1:
        raise InputError(f"{adjuster.title} is constant, so there is nothing to adjust for; leave it out")
    if adjuster.is_numeric:
        return
    if adjuster.n_distinct > n / 2:
        raise InputError(
            f"{adjuster.title} has {adjuster.n_distinct:,} categories in {n:,} rows, so it looks like an "
            "identifier, and adjusting for it would leave nothing to test; leave it out, or pass it as "
            "subjects= (--subjects) if it names them. If it is a measurement, convert it to numbers"
        )
    if adjuster.n_distinct > MOST_CATEGORIES:
        raise InputError(
            f"{adjuster.title} has {adjuster.n_distinct:,} categories, and an adjuster may have "
            f"{MOST_CATEGORIES}; give it as the strata, or merge categories"
        )


def _is_fixed_by(strata: Strata, adjuster: SortedAdjuster) -> bool:
    one_of_each = np.empty(strata.count, np.intp)
    one_of_each[strata.codes] = adjuster.grades
    return bool((one_of_each[strata.codes] == adjuster.grades).all())


def _check_independent(adjusters: list[SortedAdjuster], strata: Strata) -> None:
    # Changes from row to row of a stratum are collinear just if the centred terms are. Unlike those, they
    # can be capped, so that one row with far values in two adjusters does not make them look collinear.
    is_within = np.diff(strata.codes[strata.order]) == 0
    changes = [np.diff(each.plain_terms()[:, strata.order])[:, is_within] for each in adjusters]
    caps = np.max([np.abs(block).max(axis=0, initial=1) for block in changes], axis=0)
    # The strata may fix some of an adjuster's categories, which is no reason to refuse the rest.
    bases = [orthonormal(unit_length(block / caps)[0]) for block in changes]
    owners = np.repeat(np.arange(len(adjusters)), [len(basis) for basis in bases])
    terms = np.concatenate(bases)
    squares, axes = np.linalg.eigh(terms @ terms.T)
    relations = axes[:, squares <= NEGLIGIBLE]
    is_involved = np.square(relations).sum(axis=1) > _LEAST_PART
    if is_involved.any():
        involved = [adjusters[owner] for owner in np.unique(owners[is_involved])]
        within = " within the strata" if strata.count > 1 else ""
        raise InputError(
            f"{_titles(involved)} are collinear{within}: one of them, or one of its categories, follows from "
            "the others; leave one out"
        )


def _titles(adjusters: list[SortedAdjuster]) -> str:
    return listing([each.title for each in adjusters], str)


def _titles_with_terms(adjusters: list[SortedAdjuster]) -> str:
    def described(adjuster: SortedAdjuster) -> str:
        if adjuster.n_terms > 1:
            return f"{adjuster.title} ({adjuster.n_distinct:,} categories)"
        return adjuster.title

    return listing(sorted(adjusters, key=lambda each: -each.n_terms), described) or "anything"
