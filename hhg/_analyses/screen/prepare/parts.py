"""A screen's parts: the whole of the data, or with `by` the rows of each label."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.pairs.tiles import Tiles
from hhg._analyses.screen.prepare.choices import Choices
from hhg._analyses.screen.prepare.design import checked_design
from hhg._analyses.screen.prepare.usable import describe_skipped
from hhg._analyses.screen.prepare.variables import MissingInPart, Variables
from hhg._data.groups import check_groups
from hhg._data.pairing import missing_values
from hhg._data.variables import Variable
from hhg_core.arrays import Array
from hhg_core.display.text import listing
from hhg_core.errors import InputError, TableMismatch, warn


class Part(NamedTuple):
    label: Any
    """None without `by`."""
    variables: Variables
    stated: dict[str, Any]
    """Of its design."""
    tiles: Tiles


def parts_of(data: Any, options: ScreenOptions) -> tuple[list[Part], dict[str, str]]:
    """Those that can be screened, and why each other label cannot."""
    choices = Choices(data, options)
    if choices.by is None:
        part = _part(None, choices, options, None)
        if skipped := part.variables.skipped:
            count = "1 variable was" if len(skipped) == 1 else f"{len(skipped):,} variables were"
            warn(f"{count} left out. {describe_skipped(skipped)}")
        return [part], {}
    parts, refusals = [], {}
    for label, rows in _rows_by_label(choices.by, options):
        try:
            parts.append(_labelled_part(label, choices, options, rows))
        except (MissingInPart, TableMismatch):
            raise
        except InputError as error:
            refusals[str(label)] = f"{np.count_nonzero(rows):,} rows: {error}"
    _tell_of_left_out(choices.by, parts, refusals)
    return parts, refusals


def _part(label: Any, choices: Choices, options: ScreenOptions, rows: Array | None) -> Part:
    variables = Variables(choices, options, rows)
    stated = checked_design(variables, options)
    return Part(
        label, variables, stated, Tiles(variables.pairs, variables.study, options.wanted, options.ties)
    )


def _labelled_part(label: Any, choices: Choices, options: ScreenOptions, rows: Array) -> Part:
    """Its warnings name it. One that is refused gives none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        part = _part(label, choices, options, rows)
    for message in dict.fromkeys(str(each.message) for each in caught):
        warn(f"in {label!r}: {message}")
    return part


def _rows_by_label(by: Variable, options: ScreenOptions) -> list[tuple[Any, Array]]:
    if by.missing is not None and options.nan_policy == "raise":
        raise missing_values([by], "those rows")
    present = np.ones(len(by.keys), bool) if by.missing is None else ~by.missing
    labelled = by.take(present)
    if not len(labelled.keys) or np.ptp(labelled.keys):
        check_groups(labelled, options.force)
    keys, firsts = np.unique(labelled.keys, return_index=True)
    labels = pd.Series(labelled.values[firsts]).tolist()
    return [(label, present & (by.keys == key)) for label, key in zip(labels, keys, strict=True)]


def _tell_of_left_out(by: Variable, parts: list[Part], refusals: dict[str, str]) -> None:
    if refusals:
        label, reason = next(iter(refusals.items()))
        if not parts:
            raise InputError(f"no label of {by.title} can be screened. {label!r} has {reason}")
        warn(
            f"these labels of {by.title} are too small, or otherwise cannot be screened: "
            f"{listing(list(refusals))}. {label!r} has {reason}"
        )
    skipped = {name: reason for part in parts for name, reason in part.variables.skipped.items()}
    if skipped:
        warn(f"{len(skipped):,} variables were left out for at least one label. {describe_skipped(skipped)}")
