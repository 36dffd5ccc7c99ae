"""The name of a borrowed null: the data's sizes and then each table, as in borrowed-50,400@TABLE+TAIL.

It says all that the null is made of, so it gives the same p-values for ever.
"""

import re
from collections.abc import Sequence

from hhg_core.errors import InputError
from hhg_core.registry import make_spec
from hhg_core.spec import Spec

_PREFIX, _JOINT = "borrowed-", "@"


def borrowed_name(spec: Spec, tables: Sequence[str]) -> str:
    sizes = ",".join(map(str, spec.group_sizes or [spec.n]))
    return _JOINT.join([_PREFIX + sizes, *tables])


def is_borrowed(name: str) -> bool:
    return name.startswith(_PREFIX) and _JOINT in name


def tables_in(name: str) -> list[str]:
    """The names of the stored tables behind any null's name."""
    return name.split(_JOINT)[1:] if is_borrowed(name) else [name]


def borrower_in(name: str) -> Spec:
    """The spec that a borrowed null of this name serves."""
    text = name.removeprefix(_PREFIX).partition(_JOINT)[0]
    if not (re.fullmatch(r"[0-9]{1,10}(,[0-9]{1,10})*", text) and all(tables_in(name))):
        raise InputError(f"{name} is not the name of a borrowed null; give it whole, as a result shows it")
    sizes = tuple(map(int, text.split(",")))
    return make_spec(sizes=sizes) if len(sizes) > 1 else make_spec(n=sizes[0])
