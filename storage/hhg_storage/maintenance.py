"""Listing, checking and removing a repository's tables."""

from typing import Any

from hhg_core.spec import Spec
from hhg_storage import names, staging
from hhg_storage.blocks import Blocks
from hhg_storage.catalogue import Catalogue
from hhg_storage.errors import DamagedTable, TableNotFound, UnsupportedFormat


def summaries(catalogue: Catalogue) -> list[dict[str, Any]]:
    def summary(name: str) -> dict[str, Any] | None:
        try:
            return catalogue.manifest(name).summary()
        except (DamagedTable, UnsupportedFormat) as error:
            return {"name": name, "problem": str(error)}
        except TableNotFound:  # Removed since the listing.
            return None

    ordered = sorted(catalogue.names(), key=_natural_order)
    return [found for found in catalogue.store.map(summary, ordered) if found]


def _natural_order(name: str) -> tuple[Any, ...]:
    family, n, digest = names.key_of(name).split("-")
    return family, int(n[1:]), digest, names.replicates_of(name), name


def problem_of(catalogue: Catalogue, name: str) -> str | None:
    """What is wrong with a table or with the replicates kept for it, if anything."""
    try:
        manifest = catalogue.manifest(name)
        table = manifest.open(catalogue.objects(manifest, whole=True))
    except (DamagedTable, UnsupportedFormat, TableNotFound) as error:
        return str(error)
    return None if catalogue.store.is_web else _problem_of_kept(catalogue, table.spec, names.origin_of(name))


def _problem_of_kept(catalogue: Catalogue, spec: Spec, origin: str) -> str | None:
    blocks = Blocks(catalogue.store, spec, origin)
    for block in blocks.kept():
        if not blocks.is_sound(block):
            return (
                f"the table is sound, but its kept replicates are damaged: {block.path}; "
                "building it again with --keep-replicates repairs them"
            )
    return None


def remove(catalogue: Catalogue, name: str) -> None:
    store, series = catalogue.store, names.series_of(name)
    catalogue.remove(name)
    is_last = series not in map(names.series_of, catalogue.names(names.key_of(name)))
    # A build that is growing the table stands on its replicates.
    if is_last and not staging.any_is_live(store, staging.builds_of_series(store, name)):
        store.delete_tree(f"replicates/{series}")
