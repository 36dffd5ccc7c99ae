"""Heller-Heller-Gorfine tests of independence and of equal distributions, on shared null tables.

The names in ``__all__`` are the public interface. Each is imported on first use, so that
``import hhg`` and ``hhg --help`` stay instant.
"""

import importlib
from typing import Any

from hhg_core.version import __version__

_MODULES = {
    "hhg._build": ["build_table", "build_tables"],
    "hhg._information": ["mutual_information"],
    "hhg._multivariate": ["multivariate_ksample_test", "multivariate_test"],
    "hhg._power": ["PowerStudy", "power_study"],
    "hhg._reference_points": ["ReferencePointResult", "reference_point_ksample_test", "reference_point_test"],
    "hhg._screen.pairwise": ["pairwise"],
    "hhg._statistics": ["simulate", "statistics"],
    "hhg._tests": ["independence_test", "ksample_test"],
    "hhg_core.custom": ["CustomSpec", "register_statistics"],
    "hhg_core.errors": ["HHGError", "HHGWarning", "InputError", "TableMismatch", "TooExpensive"],
    "hhg_core.families": ["spec_from_dict"],
    "hhg_core.independence": ["IndependenceSpec"],
    "hhg_core.ksample": ["KSampleSpec"],
    "hhg_core.multivariate_result": ["MultivariateResult"],
    "hhg_core.neighbours": ["NeighbourSpec", "neighbour_distance_pmf"],
    "hhg_core.penalised": ["PenalisedSpec"],
    "hhg_core.result": ["Result"],
    "hhg_core.spec": ["Spec"],
    "hhg_core.table": ["NullTable"],
    "hhg_dask.errors": ["BuildError", "ClusterError"],
    "hhg_storage.errors": [
        "AccessDenied",
        "DamagedTable",
        "RequestFailed",
        "StorageError",
        "StoreUnreachable",
        "TableNotFound",
        "UnsupportedFormat",
    ],
    "hhg_storage.r_import": ["import_r"],
    "hhg_storage.repository": ["Repository"],
    "hhg_storage.request": ["Request"],
}
_SUBMODULES = ["datasets", "plot"]
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"hhg.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'hhg' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES])
