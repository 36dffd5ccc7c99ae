"""A spec in R's terms and back, and checks that a spec describes a table's statistics."""

import re
from typing import Any

from hhg_core.arrays import Floats
from hhg_core.errors import InputError, TableMismatch
from hhg_core.registry import spec_from_dict
from hhg_core.spec import Spec
from hhg_core.table.audit import misfit_of_law
from hhg_core.table.null_table import NullTable
from hhg_storage.r_import.tree import RValue

# For each of R's variants: whether it has atoms, and the fields that it fixes.
_VARIANTS: dict[str, dict[str, tuple[bool, dict[str, Any]]]] = {
    "Independence": {
        "ADP": (False, {"square": True}),
        "ADP-ML": (False, {"square": False}),
        "ADP-EQP": (True, {"square": True}),
        "ADP-EQP-ML": (True, {"square": False}),
        "DDP": (False, {"partitions": "ddp"}),
    },
    "KSample": {"KSample-Variant": (False, {}), "KSample-Equipartition": (True, {})},
}
_TYPES = {"independence": "Independence", "ksample": "KSample"}
_SCORES = {"LikelihoodRatio": "lr", "Pearson": "pearson"}
_AGGREGATIONS = {"sum": "sum", "max": "max"}
_THRESHOLDS = {"sum": ("w.sum", 1, 0), "max": ("w.max", 2, 2)}  # Name, place in `additional`, our value.


def read_spec(description: RValue) -> Spec:
    """The spec that a `univariate.object` records."""
    variants = _choice(description, "type", _VARIANTS)
    # Tables from before K-sample atoms name no variant.
    is_ksample = variants is _VARIANTS["KSample"]
    plain = is_ksample and not description["variant"]
    has_atoms, fixed = (False, {}) if plain else _choice(description, "variant", variants)
    sizes = description["size"].numbers().tolist()
    fields = {
        "score": _choice(description, "score.type", _SCORES),
        "aggregation": _choice(description, "aggregation.type", _AGGREGATIONS),
        "m_min": _number(description, "minm"),
        "m_max": _number(description, "maxm"),
        **fixed,
    }
    if fields.get("partitions") != "ddp":
        fields["n_atoms"] = _number(description, "nr.atoms") if has_atoms else sum(sizes)
    if is_ksample:
        fields.update(family="ksample", sizes=sizes)
    else:
        fields.update(family="independence", n=_number(description, "size"))
        if fields["score"] == "pearson":  # The thresholds do not touch the likelihood ratio.
            _check_threshold(description, fields["aggregation"])
    try:
        return spec_from_dict(fields)
    except InputError as error:
        raise InputError(f"this table's statistic has no equal here: {error}") from None


def r_settings(spec: Spec) -> dict[str, Any]:
    """The arguments by which R's hhg.univariate.nulltable.from.mstats knows this spec."""
    fields = spec.to_dict()
    if fields["family"] not in _TYPES:
        raise InputError(
            f"R HHG has no table like {spec}; it has only the partition statistics of independence and of "
            "groups, without kept ties or a design. From R, call this library through reticulate instead"
        )
    if fields["m_min"] == fields["m_max"]:
        fields["square"] = True  # The one size is m x m either way, and R fails on the other form.
    if fields["m_min"] > 2 and fields.get("square") is False:
        raise InputError("R HHG has m x l partitions only from m_min=2; build such a table, or a square one")
    kind = _TYPES[fields["family"]]
    has_atoms = fields["n_atoms"] < spec.n
    fitting = [
        name
        for name, (takes_atoms, fixed) in _VARIANTS[kind].items()
        if takes_atoms == has_atoms and fixed.items() <= fields.items()
    ]
    return {
        "type": kind,
        "variant": fitting[-1],  # DDP is square too, and comes after ADP.
        "size": list(spec.group_sizes or [spec.n]),
        "minm": fields["m_min"],
        "maxm": fields["m_max"],
        "nr.atoms": fields["n_atoms"],
        "score.type": {ours: theirs for theirs, ours in _SCORES.items()}[fields["score"]],
        "aggregation.type": fields["aggregation"],
    }


def r_column_names(spec: Spec) -> list[str]:
    return [f"m.{column.upper()}" for column in spec.columns]


def _choice(description: RValue, name: str, choices: dict[str, Any]) -> Any:
    value = "".join(description[name].texts())
    if value not in choices:
        raise InputError(f"a table with {name} = {value!r} cannot be imported, only {', '.join(choices)}")
    return choices[value]


def _number(description: RValue, name: str) -> float:
    values = description[name].numbers()
    if len(values) != 1:
        raise InputError(f"the table does not record its {name}; make it again in R, or build it here")
    return float(values[0])


def _check_threshold(description: RValue, aggregation: str) -> None:
    name, place, ours = _THRESHOLDS[aggregation]
    recorded = description["additional"].numbers()
    if len(recorded) > place and recorded[place] != ours:
        raise InputError(
            f"this table was made with {name} = {recorded[place]:g}, and only R's default of {ours} is "
            "computed here; build a table with 'hhg build' instead"
        )


def in_column_order(spec: Spec, rows: Floats, names: list[str]) -> Floats:
    """`rows` with the spec's columns, going by R's names such as m.2X3 where the matrix has them."""
    matches = [re.fullmatch(r"m\.(\d+)(?:[Xx](\d+))?", name) for name in names]
    labels = ["x".join(filter(None, match.groups())) for match in matches if match]
    named = len(labels) == rows.shape[1]
    if named and sorted(labels) == sorted(spec.columns):
        return rows if tuple(labels) == spec.columns else rows[:, [labels.index(c) for c in spec.columns]]
    if named and [f"{m}x{m}" for m in labels] == list(spec.columns):
        return rows
    if named or rows.shape[1] != len(spec.columns):
        found = f" ({', '.join(labels) if len(labels) < 6 else f'{labels[0]}, {labels[1]} .. {labels[-1]}'})"
        raise TableMismatch(
            f"the matrix has {rows.shape[1]} columns{found if named else ''}, but {spec} has "
            f"{len(spec.columns)} ({spec.columns[0]} to {spec.columns[-1]}); check m_min, m_max and square"
        )
    return rows


def check_distribution(table: NullTable) -> None:
    """Refuse a table whose values cannot be its spec's: with a wrong spec every p-value would be wrong."""
    if problem := misfit_of_law(table):
        raise TableMismatch(
            f"{problem}; check n, atoms, partitions, score and aggregation, or pass force=True (--force) to "
            "import it anyway"
        )
