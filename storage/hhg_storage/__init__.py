"""Table format, repository, request queue and R import. Internal; users import `hhg`."""

from hhg_core.moved import keep_importable

keep_importable(
    {
        "hhg_storage.store": "hhg_storage.stores.store",
        "hhg_storage.catalogue": "hhg_storage.tables.catalogue",
        "hhg_storage.cache": "hhg_storage.tables.cache",
        "hhg_storage.request": "hhg_storage.queue.request",
    }
)
