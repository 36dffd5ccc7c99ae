"""From the flat keywords that tests, flags and plans use to a spec of the right family."""

import difflib
import functools
from collections.abc import Hashable, Mapping
from typing import Any

from hhg_core.errors import InputError, TableMismatch
from hhg_core.families import spec_from_dict
from hhg_core.partitions import check_group_sizes
from hhg_core.spec import Spec

_PARTITION = ("n_atoms", "m_min", "m_max", "score", "aggregation", "prior", "prior_parameter")
_PLANE = ("partitions", "square")
_NEIGHBOURS = {"neighbours": "statistic", "n_neighbours": "n_neighbours"}


def make_spec(n: int | None = None, sizes: Any = None, **keywords: Any) -> Spec:
    """The spec for `n` pairs, or for groups of these `sizes`. A keyword that is None counts as left out."""
    given = tuple((name, value) for name, value in keywords.items() if value is not None)
    shape = ("n", n) if sizes is None else ("sizes", check_group_sizes(sizes))
    fields = dict([shape, *given])
    hashable = all(isinstance(value, Hashable) for value in fields.values())
    # What a custom name stands for changes with each registration.
    return (_remembered if hashable and "custom" not in fields else _make_spec)(**fields)


def _make_spec(**fields: Any) -> Spec:
    shape = "n" if "n" in fields else "sizes"
    if "custom" in fields:
        _allow(fields, (shape, "custom"), "custom statistics")
        return spec_from_dict({"family": "custom", "name": fields.pop("custom"), **fields})
    if "neighbours" in fields and shape == "n":
        _allow(fields, (shape, *_NEIGHBOURS), "a nearest-neighbour test")
        return spec_from_dict(
            {"family": "neighbours", **{_NEIGHBOURS.get(k, k): v for k, v in fields.items()}}
        )
    if shape == "n":
        _allow(fields, (shape, *_PARTITION, *_PLANE), "a partition test of independence")
    else:
        _allow(fields, (shape, *_PARTITION), "a K-sample test")
    prior, parameter = fields.pop("prior", None), fields.pop("prior_parameter", None)
    base = {"family": "independence" if shape == "n" else "ksample", **fields}
    if prior is None:
        if parameter is not None:
            raise InputError("prior_parameter needs a prior; name one, or leave it out")
        return spec_from_dict(base)
    if shape == "n":
        base.setdefault("square", True)
    return spec_from_dict({"family": "penalised", "base": base, "prior": prior, "parameter": parameter})


_remembered = functools.lru_cache(maxsize=64, typed=True)(_make_spec)  # A spec keeps its kernel's tables.


def _allow(fields: Mapping[str, Any], names: tuple[str, ...], what: str) -> None:
    for name in fields:
        if name not in names:
            near = difflib.get_close_matches(name, names[1:], n=1)
            hint = f"did you mean {near[0]}?" if near else f"its options are {', '.join(names[1:])}"
            raise InputError(f"{name} is not an option of {what}; {hint}")


def keywords_of(spec: Spec) -> dict[str, Any]:
    """The keywords from which `make_spec` makes `spec`, with its `n` or `sizes`."""
    fields = spec.to_dict()
    family = fields.pop("family")
    if family == "custom":
        return {"custom": fields["name"], **{name: fields[name] for name in ("n", "sizes") if fields[name]}}
    if family == "neighbours":
        return {"n": spec.n, **{keyword: fields[name] for keyword, name in _NEIGHBOURS.items()}}
    if family == "penalised":
        base = {name: value for name, value in fields["base"].items() if name != "family"}
        return {**base, "prior": fields["prior"], "prior_parameter": fields["parameter"]}
    return fields


def check_fits(
    spec: Spec, n: int, sizes: tuple[int, ...] | None, keywords: Mapping[str, Any], owner: str
) -> None:
    """Refuse a spec (that of the `owner`) made for other data, or at odds with the keywords."""
    if spec.n != n or spec._group_sizes != sizes:
        have, wanted = _describe(spec.n, spec._group_sizes), _describe(n, sizes)
        raise TableMismatch(
            f"the {owner} is for {have}, but the data are {wanted}; use a {owner} made for them"
        )
    actual = keywords_of(spec) if keywords else {}
    for name, value in keywords.items():
        if value is not None and actual.get(name) != value:
            have = f"{name}={actual[name]!r}" if name in actual else f"no {name}"
            raise TableMismatch(
                f"{name}={value!r} was asked for, but the {owner} has {have}; "
                f"leave the keyword out, or use another {owner}"
            )


def _describe(n: int, sizes: tuple[int, ...] | None) -> str:
    return f"n={n} pairs" if sizes is None else f"groups of sizes {sizes}"
