"""The spec families that can be stored and requested. A new family adds one line here."""

import importlib
from collections.abc import Mapping
from typing import Any

from hhg_core.errors import InputError
from hhg_core.spec import Spec

_FAMILIES = {
    "independence": ("independence", "IndependenceSpec"),
    "ksample": ("ksample", "KSampleSpec"),
    "penalised": ("penalised", "PenalisedSpec"),
    "neighbours": ("neighbours", "NeighbourSpec"),
    "custom": ("custom", "CustomSpec"),
}


def spec_from_dict(description: Mapping[str, Any]) -> Spec:
    """The spec that `spec.to_dict()` describes. Fields left out take their defaults.

    Examples
    --------
    >>> hhg.spec_from_dict({"family": "ksample", "sizes": [30, 20]}).sizes
    (20, 30)
    """
    if not isinstance(description, Mapping):
        raise InputError(f"a spec is described by a mapping with a 'family', not by {description!r}")
    fields = dict(description)
    family = fields.pop("family", None)
    if not isinstance(family, str) or family not in _FAMILIES:
        raise InputError(
            f"unknown spec family {family!r}; this version of hhg-tables knows {', '.join(_FAMILIES)}"
        )
    module, name = _FAMILIES[family]
    spec_class: type[Spec] = getattr(importlib.import_module(f"hhg_core.{module}"), name)
    try:
        return spec_class._from_fields(fields)
    except TypeError as error:
        raise InputError(f"these are not the fields of the {family} spec: {error}") from None


def check_spec(spec: Any) -> Spec:
    if not isinstance(spec, Spec):
        raise InputError(f"expected a spec such as hhg.IndependenceSpec(n=100), not {type(spec).__name__}")
    return spec
