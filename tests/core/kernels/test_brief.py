"""Kernels that Python runs while they have little to do, and the wait for those that are compiled."""

import copy
import gc
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import hhg
from hhg_core.independence import adp_lr
from hhg_core.kernels.jit import Brief, brief_kernel, kernel
from hhg_core.kernels.waiting import compiling_seconds

FIRST_TEST = """
import hhg, numpy as np
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    print(hhg.independence_test(*np.random.default_rng(0).normal(size=(2, 200)).round(2)).pvalue)
print(*{each.data["dispatcher"].py_func.__module__ for _, each in compiled.buffer})
"""


@pytest.mark.filterwarnings("ignore::hhg.HHGWarning")
def test_every_brief_kernel_does_the_same_in_python(monkeypatch):
    called = set()

    def both_ways(self, *arguments):
        copies = copy.deepcopy(arguments)
        found = self.compiled(*arguments)
        interpreted = self.interpreted(*copies)
        np.testing.assert_equal([interpreted, *copies], [found, *arguments])
        assert type(interpreted) is type(found)  # NumPy's integers would reach results, and fail in JSON.
        called.add(self)
        return found

    monkeypatch.setattr(Brief, "__call__", both_ways)
    adp_lr._with_pairs.cache_clear()
    rng = np.random.default_rng(0)
    for n, digits in ((9, 9), (70, 0), (131, 1), (333, 9)):
        x, y = rng.normal(size=(2, n)).round(digits)
        strata = rng.integers(3, size=n)
        for options in (
            {},
            {"n_atoms": 9},
            {"ties": "exact", "n_atoms": 7},
            {"strata": strata, "n_atoms": 5},
        ):
            hhg.independence_test(x, x * y, n_replicates=29, **options)
            hhg.ksample_test((10 * x).astype(int), y > 0, n_replicates=29, **options)
    hhg.pairwise(rng.normal(size=(50, 4)), n_replicates=99)
    hhg.strength({"x": np.where(strata, x, np.nan), "y": y.round(), "z": strata}, nan_policy="omit")
    hhg.independence_test(x[:50], y[:50], partitions="ddp", m_max=2, n_replicates=9)
    declared = [each for each in gc.get_objects() if type(each) is Brief]
    assert called == {each for each in declared if each.compiled.__module__.startswith("hhg_core")}


def test_python_runs_a_brief_kernel_only_within_the_allowance(monkeypatch):
    monkeypatch.setattr(Brief, "seconds_left", 0.25)
    exec("def double(steps):\n    return 2 * steps", names := {"__name__": __name__})  # It has no disk cache.
    double = brief_kernel(lambda steps: steps)(names["double"])
    assert [double(10**5), double(10**5)] == [200_000] * 2 and not double.compiled.signatures
    assert double(10**5) == 200_000 and double.compiled.signatures


def test_asking_for_the_wait_compiles_nothing():
    exec("def one():\n    return 1", names := {"__name__": __name__})
    one = kernel(names["one"])
    assert compiling_seconds(one) > 0 and not one.signatures
    assert one() == 1 and compiling_seconds(one) == 0


@pytest.mark.filterwarnings("ignore::hhg.HHGWarning")
def test_a_first_test_compiles_only_its_null_and_says_so_once(tmp_path):
    def run(tables):
        variables = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels"), "HHG_CACHE_DIR": str(tmp_path / tables)}
        command = [sys.executable, "-c", FIRST_TEST]
        return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=True)

    first, second = run("first"), run("second")
    wanted = hhg.independence_test(*np.random.default_rng(0).normal(size=(2, 200)).round(2)).pvalue
    assert float(first.stdout.split()[0]) == float(second.stdout) == wanted
    compiled = set(re.findall(r"hhg_core\.\S*\.(\w+)", first.stdout))
    assert compiled == {"adp_lr", "cells", "random_tables", "simd", "streams"}
    assert "with compiling" in first.stderr and "with compiling" not in second.stderr
