# The public interface. Editors and type checkers read this file, and so does __init__.py.
from hhg import datasets as datasets, plot as plot
from hhg._analyses.distance.permuted import (
    multivariate_ksample_test as multivariate_ksample_test,
    multivariate_test as multivariate_test,
)
from hhg._analyses.distance.reference_points import (
    ReferencePointResult as ReferencePointResult,
    reference_point_ksample_test as reference_point_ksample_test,
    reference_point_test as reference_point_test,
)
from hhg._analyses.information import mutual_information as mutual_information
from hhg._analyses.power import PowerStudy as PowerStudy, power_study as power_study
from hhg._analyses.screen.pairwise import pairwise as pairwise
from hhg._analyses.statistics import simulate as simulate, statistics as statistics
from hhg._analyses.strength import strength as strength
from hhg._analyses.univariate import independence_test as independence_test, ksample_test as ksample_test
from hhg._build import add_tail as add_tail, build_table as build_table, build_tables as build_tables
from hhg._nulls.misses import misses as misses
from hhg._nulls.needs import TablePlan as TablePlan
from hhg._r.bridge import r_client as r_client
from hhg._r.export import export_r as export_r
from hhg._standard import build_standard as build_standard
from hhg_core.borrowing.null import BorrowedNull as BorrowedNull
from hhg_core.borrowing.standard import standard_specs as standard_specs
from hhg_core.cost import Cost as Cost
from hhg_core.custom.registration import register_statistics as register_statistics
from hhg_core.custom.spec import CustomSpec as CustomSpec
from hhg_core.errors import (
    HHGError as HHGError,
    HHGWarning as HHGWarning,
    InputError as InputError,
    TableMismatch as TableMismatch,
    TooExpensive as TooExpensive,
)
from hhg_core.independence.spec import IndependenceSpec as IndependenceSpec
from hhg_core.keywords import Keyword as Keyword
from hhg_core.ksample.spec import KSampleSpec as KSampleSpec
from hhg_core.margins.spec import MarginSpec as MarginSpec
from hhg_core.multivariate.result import MultivariateResult as MultivariateResult
from hhg_core.neighbours.spec import (
    NeighbourSpec as NeighbourSpec,
    neighbour_distance_pmf as neighbour_distance_pmf,
)
from hhg_core.penalised.spec import PenalisedSpec as PenalisedSpec
from hhg_core.registry import spec_from_dict as spec_from_dict
from hhg_core.result import Result as Result
from hhg_core.spec import Spec as Spec
from hhg_core.strength.value import Strength as Strength
from hhg_core.table.null_table import NullTable as NullTable
from hhg_core.version import __version__ as __version__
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
from hhg_storage.queue.request import Request as Request
from hhg_storage.r_import.conversion import import_r as import_r
from hhg_storage.repository import Repository as Repository
