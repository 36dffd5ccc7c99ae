"""Heller-Heller-Gorfine tests of independence and of equal distributions, on shared null tables.

The names in ``__all__`` are the public interface. Each is imported on first use, so that
``import hhg`` and ``hhg --help`` stay instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hhg_core.version import __version__ as __version__

if TYPE_CHECKING:  # What editors and type checkers see. A test keeps it equal to _MODULES.
    from hhg import datasets as datasets, plot as plot
    from hhg._build import build_table as build_table, build_tables as build_tables
    from hhg._information import mutual_information as mutual_information
    from hhg._multivariate import (
        multivariate_ksample_test as multivariate_ksample_test,
        multivariate_test as multivariate_test,
    )
    from hhg._power import PowerStudy as PowerStudy, power_study as power_study
    from hhg._reference_points import (
        ReferencePointResult as ReferencePointResult,
        reference_point_ksample_test as reference_point_ksample_test,
        reference_point_test as reference_point_test,
    )
    from hhg._screen.pairwise import pairwise as pairwise
    from hhg._statistics import simulate as simulate, statistics as statistics
    from hhg._tests import independence_test as independence_test, ksample_test as ksample_test
    from hhg_core.custom import CustomSpec as CustomSpec, register_statistics as register_statistics
    from hhg_core.errors import (
        HHGError as HHGError,
        HHGWarning as HHGWarning,
        InputError as InputError,
        TableMismatch as TableMismatch,
        TooExpensive as TooExpensive,
    )
    from hhg_core.families import spec_from_dict as spec_from_dict
    from hhg_core.independence import IndependenceSpec as IndependenceSpec
    from hhg_core.ksample import KSampleSpec as KSampleSpec
    from hhg_core.multivariate_result import MultivariateResult as MultivariateResult
    from hhg_core.neighbours import (
        NeighbourSpec as NeighbourSpec,
        neighbour_distance_pmf as neighbour_distance_pmf,
    )
    from hhg_core.penalised import PenalisedSpec as PenalisedSpec
    from hhg_core.result import Result as Result
    from hhg_core.spec import Spec as Spec
    from hhg_core.table import NullTable as NullTable
    from hhg_dask.errors import BuildError as BuildError, ClusterError as ClusterError
    from hhg_storage.errors import (
        AccessDenied as AccessDenied,
        DamagedTable as DamagedTable,
        RequestFailed as RequestFailed,
        StorageError as StorageError,
        StoreUnreachable as StoreUnreachable,
        TableNotFound as TableNotFound,
        UnsupportedFormat as UnsupportedFormat,
    )
    from hhg_storage.r_import import import_r as import_r
    from hhg_storage.repository import Repository as Repository
    from hhg_storage.request import Request as Request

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
