"""Adding, checking and removing a repository's tables."""

from collections.abc import Mapping

from hhg_core.table.audit import content_problem, tail_problem
from hhg_core.table.null_table import NullTable
from hhg_core.tails.tail import Tail
from hhg_storage.errors import DamagedTable, TableNotFound, UnsupportedFormat
from hhg_storage.format import names, zarr_group
from hhg_storage.format.blocks import Blocks
from hhg_storage.format.manifest import Manifest
from hhg_storage.format.sealed import sha256
from hhg_storage.tables import index, staging
from hhg_storage.tables.catalogue import Catalogue
from hhg_storage.tables.choice import NEVER_PICKED, note_as_sound


def put(
    catalogue: Catalogue, table: NullTable, made: Mapping[str, str], *, is_sound: bool = False
) -> NullTable:
    """Publish a table, unless a sound one has its name, and return the one that stands.

    One that `is_sound`, being just built or audited, needs no audit on this machine.
    """
    tail, table = table.tail, table.with_tail(None)
    objects = zarr_group.encode(table)
    origin = "exact" if table.exact else f"i{sha256(b''.join(objects.values()))[:8]}"
    name = table.name or names.table_name(table.spec, table.n_replicates, origin, table.compression)
    fits = names.is_name(name) and name.startswith(f"{table.spec.key}.b{table.n_replicates}.")
    if not fits or names.is_exact(name) != table.exact:
        name = names.table_name(table.spec, table.n_replicates, origin)
    manifest = Manifest.of(name, zarr_group.attributes(table), objects, made)
    manifest, standing = catalogue.publish(manifest, objects)
    index.refresh(catalogue)
    if is_sound and standing is objects:
        note_as_sound(manifest, table.spec)
    return manifest.open(standing).with_tail(tail and put_tail(catalogue, tail, made))


def put_tail(catalogue: Catalogue, tail: Tail, made: Mapping[str, str]) -> Tail:
    objects = zarr_group.encode_tail(tail)
    manifest = Manifest.of(tail.name, zarr_group.tail_attributes(tail), objects, made)
    manifest, standing = catalogue.publish(manifest, objects)
    index.refresh(catalogue)
    return manifest.open(standing)


def problem_of(catalogue: Catalogue, name: str) -> str | None:
    """What is wrong with a table or with the replicates kept for it, if anything."""
    try:
        manifest = catalogue.manifest(name)
        table = manifest.open(catalogue.objects(manifest, whole=True))
    except (DamagedTable, UnsupportedFormat, TableNotFound) as error:
        return str(error)
    if problem := tail_problem(table) if names.is_tail(name) else content_problem(table):
        return f"{problem}, {NEVER_PICKED}"
    if names.is_tail(name) or catalogue.store.is_web:
        return None
    blocks = Blocks(catalogue.store, table.spec, names.origin_of(name))
    for block in blocks.kept():
        if blocks.read(block) is None:
            return (
                f"the table is sound, but its kept replicates are damaged: {block.path}; "
                "building it again with --keep-replicates repairs them"
            )
    return None


def remove(catalogue: Catalogue, name: str) -> None:
    """Kept replicates go with the last table of their series, and tails with the last table of their spec."""
    store, series = catalogue.store, names.series_of(name)
    catalogue.remove(name)
    if names.is_tail(name):
        return
    left = catalogue.entries(names.key_of(name))
    for tail in left if all(map(names.is_tail, left)) else ():
        catalogue.remove(tail)
    # A build that is growing the table stands on its replicates.
    if series not in map(names.series_of, left) and not staging.any_is_live(
        store, staging.builds_of_series(store, name)
    ):
        store.delete_tree(f"replicates/{series}")
