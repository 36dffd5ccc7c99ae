"""A null table or a tail as the objects of a Zarr v3 group, and back. Nothing here touches a store."""

import dataclasses
import json
import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.registry import spec_from_dict
from hhg_core.sampling.streams import GENERATOR
from hhg_core.spec import Spec
from hhg_core.table import ties
from hhg_core.table.null_table import ARRAY_TYPES, NullTable
from hhg_core.tails.plan import METHOD, TailPlan
from hhg_core.tails.tail import ARRAYS as TAIL_ARRAYS, Tail
from hhg_core.version import __version__
from hhg_storage.format.sealed import FORMAT_VERSION

_CHUNK_BYTES = 64 * 2**20
_WARNING_FILTERS = threading.Lock()  # They are global, and builds publish from several threads.


def attributes(table: NullTable) -> dict[str, Any]:
    provenance = dict(table.provenance)
    return _plain(
        {
            "format_version": FORMAT_VERSION,
            "spec": table.spec.to_dict(),
            "n_replicates": table.n_replicates,
            "exact": table.exact,
            "seed": table.seed,
            "compression": table.compression,
            "generator": provenance.pop("generator", None),
            "library_version": provenance.pop("library_version", __version__),
            "provenance": provenance,
        }
    )


def tail_attributes(tail: Tail) -> dict[str, Any]:
    return _plain(
        {
            "format_version": FORMAT_VERSION,
            "spec": tail.spec.to_dict(),
            "tail": dataclasses.asdict(tail.plan),
            "min_pvalue": tail.min_pvalue,
            "is_complete": tail.is_complete,
            "generator": GENERATOR,
            "method": METHOD,
            "library_version": __version__,
        }
    )


def _plain(details: dict[str, Any]) -> dict[str, Any]:
    """JSON refuses NumPy's scalars, which pass for Python's everywhere else."""
    return json.loads(json.dumps(details, default=np.generic.item))


def encode(table: NullTable) -> dict[str, bytes]:
    """The group's objects by path. Equal tables give equal bytes."""
    return _encode(table.spec, attributes(table), {name: getattr(table, name) for name in ARRAY_TYPES})


def encode_tail(tail: Tail) -> dict[str, bytes]:
    return _encode(tail.spec, tail_attributes(tail), {name: getattr(tail, name) for name in TAIL_ARRAYS})


def _encode(spec: Spec, own_details: Mapping[str, Any], arrays: Mapping[str, Array]) -> dict[str, bytes]:
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec

    objects: dict[str, Any] = {}
    store = zarr.storage.MemoryStore(objects)
    tolerance = {"relative": ties.RELATIVE_TOLERANCE, "absolute": ties.ABSOLUTE_TOLERANCE}
    details = {**own_details, "columns": list(spec.columns), "tie_tolerance": tolerance}
    group = zarr.create_group(store, zarr_format=3, attributes=details)
    for name, array in arrays.items():
        length = max(array.shape[-1], 1)
        rows = min(len(array), max(1, _CHUNK_BYTES // (length * array.itemsize)))
        group.create_array(
            name,
            data=array,
            chunks=(rows, length) if array.ndim == 2 else (length,),
            compressors=(ZstdCodec(level=1), Crc32cCodec()),
            config={"write_empty_chunks": True},
        )
    with _WARNING_FILTERS, warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Consolidated metadata"
        )  # An extension that other readers may skip.
        zarr.consolidate_metadata(store)
    return {path: objects[path].to_bytes() for path in sorted(objects)}


def is_needed(path: str) -> bool:
    """Whether `decode` reads this object: the group's metadata repeats that of its arrays."""
    return not path.endswith("/zarr.json")


def _open(objects: Mapping[str, bytes]) -> Any:
    """The group in objects that have been checked already: Zarr reads a missing chunk as zeros."""
    import zarr
    from zarr.core.buffer import cpu

    buffers: dict[str, Any] = {path: cpu.Buffer.from_bytes(data) for path, data in objects.items()}
    store = zarr.storage.MemoryStore(buffers, read_only=True)
    return zarr.open_group(store, mode="r", zarr_format=3, use_consolidated=True)


def decode_tail(objects: Mapping[str, bytes]) -> Tail:
    group = _open(objects)
    return Tail(
        spec=spec_from_dict(group.attrs["spec"]),
        plan=TailPlan(**group.attrs["tail"]),
        is_complete=group.attrs["is_complete"],
        **{array: group[array][...] for array in TAIL_ARRAYS},
    )


def decode(objects: Mapping[str, bytes], name: str, made: Mapping[str, str]) -> NullTable:
    group = _open(objects)
    details = group.attrs.asdict()
    origin = {field: details[field] for field in ("generator", "library_version") if details[field]}
    return NullTable(
        spec=spec_from_dict(details["spec"]),
        **{array: group[array][...] for array in ARRAY_TYPES},
        **{field: details[field] for field in ("exact", "seed", "compression")},
        provenance={**origin, **details["provenance"]},
        name=name,
        made=made,
    )
