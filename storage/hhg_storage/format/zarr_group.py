"""A null table as the objects of a Zarr v3 group, and back. Nothing here touches a store."""

import threading
import warnings
from collections.abc import Mapping
from typing import Any

from hhg_core.registry import spec_from_dict
from hhg_core.table import ties
from hhg_core.table.null_table import ARRAY_TYPES, NullTable
from hhg_core.version import __version__
from hhg_storage.format.sealed import FORMAT_VERSION

_CHUNK_BYTES = 64 * 2**20
_WARNING_FILTERS = threading.Lock()  # They are global, and builds publish from several threads.


def attributes(table: NullTable) -> dict[str, Any]:
    provenance = dict(table.provenance)
    return {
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


def encode(table: NullTable) -> dict[str, bytes]:
    """The group's objects by path. Equal tables give equal bytes."""
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec

    objects: dict[str, Any] = {}
    store = zarr.storage.MemoryStore(objects)
    tolerance = {"relative": ties.RELATIVE_TOLERANCE, "absolute": ties.ABSOLUTE_TOLERANCE}
    details = {**attributes(table), "columns": list(table.spec.columns), "tie_tolerance": tolerance}
    group = zarr.create_group(store, zarr_format=3, attributes=details)
    for name in ARRAY_TYPES:
        array = getattr(table, name)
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


def decode(objects: Mapping[str, bytes], name: str) -> NullTable:
    """The table in objects that have been checked already: Zarr reads a missing chunk as zeros."""
    import zarr
    from zarr.core.buffer import cpu

    buffers: dict[str, Any] = {path: cpu.Buffer.from_bytes(data) for path, data in objects.items()}
    store = zarr.storage.MemoryStore(buffers, read_only=True)
    group: Any = zarr.open_group(store, mode="r", zarr_format=3, use_consolidated=True)
    details = group.attrs.asdict()
    origin = {field: details[field] for field in ("generator", "library_version") if details[field]}
    return NullTable(
        spec=spec_from_dict(details["spec"]),
        **{array: group[array][...] for array in ARRAY_TYPES},
        **{field: details[field] for field in ("exact", "seed", "compression")},
        provenance={**origin, **details["provenance"]},
        name=name,
    )
