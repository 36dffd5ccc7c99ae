import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import numpy as np
import pytest
from numba.core.codegen import get_host_cpu_features
from numpy.testing import assert_allclose, assert_array_equal

import hhg
import hhg_core
from hhg_core.kernels.stamp import sources_of
from hhg_core.table.ties import ABSOLUTE_TOLERANCE

ROWS = """
import sys, numpy as np, hhg
specs = [
    hhg.IndependenceSpec(100),
    hhg.IndependenceSpec(10**6, n_atoms=12),
    hhg.IndependenceSpec(99, score="pearson"),
    hhg.IndependenceSpec(20, score="pearson"),
    hhg.IndependenceSpec(12, partitions="ddp", score="pearson", m_min=5),
    hhg.KSampleSpec((30, 40), aggregation="max"),
]
rows = np.concatenate([hhg.simulate(spec, 19).ravel() for spec in specs])
"""
SINGLE_PRECISION = "single = hhg.simulate(hhg.IndependenceSpec(10**6), 19)\n"
EVERY_OTHER_FAMILY = """
for spec in (
    hhg.IndependenceSpec(12),
    hhg.IndependenceSpec(12, aggregation="max"),
    hhg.IndependenceSpec(12, partitions="ddp"),
    hhg.KSampleSpec((9, 9)),
    hhg.NeighbourSpec(12),
):
    null = hhg.simulate(spec, 9)
    rows = np.append(rows, hhg.NullTable.from_statistics(spec, null).lookup(null).pvalue)
x = np.random.default_rng(0).normal(size=(30, 2))
rows = np.append(rows, hhg.multivariate_test(x, x**2, n_resamples=9).pvalue)
"""
ONE_KERNEL = """
from hhg_core.partitions import cells
import numpy as np
type(cells._count).seconds_left = 0
cells.count_tables(np.zeros((2, 1), np.int32), np.array([0]), np.array([1]), (1, 1))
print(sum(cells._count.compiled.stats.cache_hits.values()))
"""


def python(code, *arguments, **options):
    return subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True, **options
    ).stdout


@pytest.mark.slow
@pytest.mark.parametrize(("name", "features"), [("generic", ""), ("haswell", "+avx2,+fma,+bmi2")])
def test_other_processors_give_the_same_replicates(tmp_path, name, features):
    if features and "+avx2" not in get_host_cpu_features():
        pytest.skip("this processor lacks AVX2")
    environment = {**os.environ, "NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    code, here = ROWS + SINGLE_PRECISION, {}
    python(code + "np.savez(sys.argv[1], rows=rows, single=single)", tmp_path / "rows.npz", env=environment)
    exec(code, here)
    with np.load(tmp_path / "rows.npz") as there:
        assert_allclose(there["rows"], here["rows"], rtol=1e-12)
        assert_allclose(there["single"], here["single"], rtol=0, atol=ABSOLUTE_TOLERANCE / 10)


def test_cached_kernels_of_every_family_run_without_loading_the_compiler(tmp_path):
    code = ROWS + EVERY_OTHER_FAMILY
    exec(code, here := {})
    without_compiler = "import numba; numba.core.base.BaseContext.refresh = None\n"
    python(without_compiler + code + "np.save(sys.argv[1], rows)", tmp_path / "rows.npy")
    assert_array_equal(np.load(tmp_path / "rows.npy"), here["rows"])


def test_the_kernel_cache_notices_edits_and_survives_damage_and_read_only_folders(tmp_path):
    shutil.copytree(
        Path(hhg_core.__file__).parent, tmp_path / "hhg_core", ignore=shutil.ignore_patterns("__pycache__")
    )
    kernels, jit = tmp_path / "hhg_core" / "partitions", tmp_path / "hhg_core" / "kernels" / "jit.py"
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def cache_hits(**variables):
        return int(python(ONE_KERNEL, cwd=tmp_path, env={**environment, **variables}))

    assert [cache_hits(), cache_hits()] == [0, 1]
    with jit.open("a") as imported_by_the_kernel:
        imported_by_the_kernel.write("\n")
    assert cache_hits() == 0
    for path in kernels.glob("__pycache__/*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert [cache_hits(), cache_hits()] == [0, 1]

    # Files in the folders' places keep even root from writing.
    shutil.rmtree(kernels / "__pycache__")
    (kernels / "__pycache__").touch()
    assert cache_hits(HOME=str(jit), XDG_CACHE_HOME=str(jit)) == 0


def test_importing_and_asking_for_help_load_nothing_heavy():
    code = """
import contextlib, sys, hhg
from hhg._cli.main import main
with contextlib.suppress(SystemExit):
    main(["--help"])
print("loaded:", sorted({"dask", "distributed", "numba", "zarr", "pandas"} & sys.modules.keys()))
"""
    assert python(code).endswith("loaded: []\n")


def test_a_test_on_a_stored_table_loads_no_dask_and_only_its_own_kernels():
    hhg.build_table(hhg.IndependenceSpec(50), 20)
    code = """
import sys, hhg
hhg.independence_test(range(50), range(50), if_missing="raise")
kernels = [m for name, m in sys.modules.items() if name.startswith("hhg_core.")]
compiled = [f for m in kernels for f in vars(m).values() if getattr(f, "signatures", 0)]
used = {f.__module__.rpartition(".")[2] for f in compiled}
print("dask" in sys.modules, [name for name in used if "adp" in name or "ddp" in name or "random" in name])
"""
    assert python(code) == "False ['adp_lr']\n"


def test_each_kernels_stamp_covers_every_file_that_it_imports_and_no_other_family():
    graph = grimp.build_graph("hhg_core", cache_dir=None)
    with_kernels = graph.find_modules_that_directly_import("hhg_core.kernels.jit")
    assert len(with_kernels) > 20
    for module in with_kernels:
        importlib.import_module(module)
        # The cache's own code is imported by a function, and is not compiled into any kernel.
        expected = {module, *graph.find_upstream_modules(module)} - {
            "hhg_core.kernels.cache",
            "hhg_core.kernels.stamp",
        }
        assert sources_of(module) == expected
    assert not [name for name in sources_of("hhg_core.ksample.lr_sum") if "independence" in name]


def test_a_kernel_outside_the_library_notices_an_edit_to_its_helper(tmp_path):
    (tmp_path / "lab").mkdir()
    top = "from hhg_core.kernels.jit import helper, kernel\n"
    (tmp_path / "lab" / "outer.py").write_text(
        f"{top}from . import (  # Ours.\n    inner as it,\n)\n@kernel\ndef f():\n    return it.g()\n"
    )
    code = "from lab.outer import f; print(f(), len(f.stats.cache_hits))"
    for value, hits in ((1, 0), (1, 1), (22, 0)):
        (tmp_path / "lab" / "inner.py").write_text(f"{top}@helper\ndef g():\n    return {value}\n")
        assert python(code, cwd=tmp_path) == f"{value} {hits}\n"


@pytest.mark.parametrize(
    "change",
    [
        "del caching.IndexDataCacheFile",
        "caching.Cache.__init__ = lambda self, function, more: None",
        "del caching.Cache._load_overload, caching.Cache._save_overload, caching.Cache.flush",
    ],
)
def test_kernels_are_compiled_if_numbas_private_cache_changes(change):
    assert python(f"from numba.core import caching\n{change}\n{ONE_KERNEL}") == "0\n"
