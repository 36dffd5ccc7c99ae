"""Null tables saved by the R package HHG, read without R."""

import dataclasses
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hhg_core.errors import InputError, TableMismatch
from hhg_core.options import check_flag
from hhg_core.spec import Spec, check_spec
from hhg_core.table.compression import check_compression
from hhg_core.table.null_table import NullTable
from hhg_storage.r_import.ranks import table_from_summaries
from hhg_storage.r_import.spec import check_distribution, in_column_order, read_spec
from hhg_storage.r_import.tree import RValue, parse
from hhg_storage.repository import R_SOURCE, Location, as_repository

_MAX_DEPTH = 3
_NAMES_SHOWN = 8


def import_r(
    path: str | os.PathLike[str],
    *,
    spec: Spec | None = None,
    repository: Location = None,
    name: str | None = None,
    compression: str | None = "none",
    force: bool = False,
    author: str | None = None,
    note: str | None = None,
) -> NullTable:
    """Convert a null table of the R package HHG, and store it in a repository. R is not needed.

    A table that kept its replicates gives the same p-values as one built here from them. One that did
    not gives p-values that are never smaller.

    Parameters
    ----------
    path : path
        An .RData or .rds file with a null table, a test's result, or a matrix of null statistics.
    spec : Spec, optional
        What the statistics are. A bare matrix needs it; any other table records its own.
    repository : Repository or str, optional
        Where to store the table; by default ``HHG_REPOSITORY``, else the local cache.
    name : str, optional
        The R object to take, if the file holds several; ``"tables$small"`` for a member of a list.
    compression : {"none", "default", "two-resolution"}
        How many ranks to keep. A table that R compressed keeps R's.
    force : bool
        Skip the comparison with a short simulation of the spec, which catches a wrong one. A table that
        fails it is stored all the same, but opens only by its name.
    author, note : str, optional
        Stored with the table.

    Returns
    -------
    NullTable
        The stored table. Its `provenance` gives the file's name, its SHA-256 and its form.

    Examples
    --------
    >>> table = hhg.import_r("Object-ADP-n_300.Rdata")  # doctest: +SKIP
    >>> hhg.independence_test(x, y, table=table)  # doctest: +SKIP
    """
    target = as_repository(repository)
    table = convert(path, spec=spec, name=name, compression=compression, force=force)
    return target.put(table, author=author, note=note)


def convert(
    path: str | os.PathLike[str],
    *,
    spec: Spec | None = None,
    name: str | None = None,
    compression: str | None = "none",
    force: bool = False,
) -> NullTable:
    """The table of an R file, in memory."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of an .RData or .rds file, not {type(path).__name__}")
    if spec is not None:
        check_spec(spec)
    compression, force, file = check_compression(compression), check_flag("force", force), Path(path)
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file} cannot be read ({error.strerror}); check the path") from None
    provenance = {"source": R_SOURCE, "file": file.name, "sha256": hashlib.sha256(content).hexdigest()}
    try:
        found, value = _select(parse(content), name)
        table = tabulate(value, spec, compression, {**provenance, **({"object": found} if found else {})})
        if not force:
            check_distribution(table)
    except InputError as error:
        raise type(error)(f"{file}: {error}") from None
    return table


def tabulate(value: RValue, spec: Spec | None, compression: str, provenance: dict[str, Any]) -> NullTable:
    description, replicates, form = _description(value), value["m.stats"], "replicates"
    if description:
        recorded = read_spec(description)
        if spec is not None and spec != recorded:
            raise TableMismatch(f"this is a table of {recorded}, not of {spec}; leave the spec out")
        spec = recorded
    elif spec is None:
        raise InputError(
            "this is a bare matrix, which does not say what its statistics are; pass spec=, "
            "or --n (or --sizes) with the flags of the statistic"
        )
    else:
        replicates, form = value, "matrix"
    if not replicates:
        form = "ecdf" if description["m.stat.negative.ecdf"] else "compressed"
        return table_from_summaries(spec, description, compression, provenance={**provenance, "form": form})
    rows = in_column_order(spec, *replicates.matrix())
    if not np.isfinite(rows).all():
        row = np.flatnonzero(~np.isfinite(rows).all(axis=1))[0] + 1
        raise InputError(f"replicate {row} holds NA, NaN or infinity; make the table again")
    table = NullTable.from_statistics(spec, rows, compression=compression)
    return dataclasses.replace(table, provenance={**provenance, "form": form})


def _description(value: RValue) -> RValue:
    """A table's `univariate.object`, which may also have been saved alone."""
    if value.kind != "VEC":
        return RValue()
    return value if "UnivariateObject" in value.attribute("class").texts() else value["univariate.object"]


def _candidates(name: str, value: RValue, depth: int = 0) -> Iterator[tuple[str, RValue]]:
    if _description(value) or value.is_matrix:
        yield name, value
    elif value.kind == "VEC" and depth < _MAX_DEPTH:
        for position, (key, member) in enumerate(value.items(), 1):
            yield from _candidates(f"{name}${key or position}".lstrip("$"), member, depth + 1)


def _select(objects: dict[str, RValue], name: str | None) -> tuple[str, RValue]:
    found = dict(pair for key, value in objects.items() for pair in _candidates(key, value))
    tables = {key: value for key, value in found.items() if _description(value)}
    # Replicates of a single statistic are a plain vector.
    vectors = {key: value for key, value in objects.items() if value.kind == "REAL"}
    choices = tables or found or vectors
    if name is not None and name in {**vectors, **found}:
        return name, {**vectors, **found}[name]
    if name is None and len(choices) == 1:
        return next(iter(choices.items()))
    if not choices:
        raise InputError(
            "it holds no null table of HHG and no numeric matrix; save the result of, "
            "for example, hhg.univariate.ind.nulltable"
        )
    listed = ", ".join(map(repr, list(choices)[:_NAMES_SHOWN])) + ", ..." * (len(choices) > _NAMES_SHOWN)
    if list(choices) == [""]:
        raise InputError("it holds one object, which has no name; leave out name= (--name)")
    problem = f"it holds {len(choices)} tables" if name is None else f"it holds no table {name!r}"
    raise InputError(f"{problem}; choose with name= (--name) from {listed}")
