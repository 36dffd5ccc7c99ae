"""Which rows of two variables belong together, and which are complete."""

from typing import Any

import numpy as np

from hhg._data.variables import Variable
from hhg_core.display.text import listing
from hhg_core.errors import InputError, warn

NAN_POLICIES = ("raise", "omit")


def complete_rows(variables: list[Variable], nan_policy: str, advice: str = "") -> tuple[list[Variable], int]:
    """The variables, paired by position and without their incomplete rows; and how many those were."""
    first = variables[0]
    for other in variables[1:]:
        if len(first.keys) != len(other.keys):
            raise InputError(
                f"{first.name} and {other.name} have unequal lengths, {len(first.keys):,} and "
                f"{len(other.keys):,}; they need one value each for every observation"
                + advice
                * (other is variables[1])
            )
    labelled = [variable for variable in variables if variable.labels is not None]
    for other in labelled[1:]:
        warn_if_misaligned(labelled[0].labels, other.labels, f"{labelled[0].name} and {other.name}")
    gappy = [variable for variable in variables if variable.missing is not None]
    if not gappy:
        return variables, 0
    if nan_policy == "raise":
        raise missing_values(gappy[:1], "incomplete rows")
    keep = ~np.any([np.asarray(variable.missing) for variable in gappy], axis=0)
    return [variable.take(keep) for variable in variables], len(keep) - int(np.count_nonzero(keep))


def missing_values(gappy: list[Variable], dropped: str) -> InputError:
    first, missing = gappy[0], np.asarray(gappy[0].missing)
    if len(gappy) > 1:
        found = f"there are missing values (NaN) in {listing([variable.name for variable in gappy], str)}"
    else:
        row, labels = missing.argmax(), first.labels
        place = f"index {row}" if labels is None else f"{labels.name or 'index'} {labels[row]}"
        found = f"{first.title} has {np.count_nonzero(missing):,} missing values (NaN), the first at {place}"
    return InputError(f"{found}; nan_policy='omit' (--nan-policy omit) drops {dropped}")


def warn_if_misaligned(first: Any, second: Any, names: str) -> None:
    """Point out row labels that both sides have, but in different places."""
    if first is None or second is None or len(first) != len(second) or first.equals(second):
        return
    first, second = (labels.to_flat_index().astype(object) for labels in (first, second))
    if (moved := (first != second) & first.isin(second) & first.notna()).any():
        warn(
            f"{names} have row labels in common but in another order, such as {first[moved.argmax()]!r}, and "
            "are paired by position; to pair them by label use .align() or .loc[], or pass .to_numpy() to "
            "say that position is meant"
        )
