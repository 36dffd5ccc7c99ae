import os
import platform
import resource
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import hhg
from hhg_dask.executors import Cluster, Threads, cores
from hhg_dask.executors.sealing import sealed

X, Y = np.random.default_rng(0).normal(size=(2, 30))


@pytest.fixture(params=["one thread", "threads", "cluster"])
def executor(request):
    if request.param == "cluster":
        return Cluster(request.getfixturevalue("cluster_client"))
    return Threads(1 if request.param == "one thread" else 3)


def test_map_takes_a_lambda_keeps_the_order_and_runs_only_a_little_ahead(executor):
    taken = []
    items = (taken.append(item) or item for item in range(10**6))
    results = executor.map(lambda item: time.sleep(0.02 * (item % 3 == 0)) or item**2, items)
    assert [next(results) for _ in range(12)] == [item**2 for item in range(12)]
    results.close()
    assert len(taken) < 30
    with pytest.raises(ZeroDivisionError):
        list(executor.map(lambda item: 1 / item, [1, 0]))


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Dask tunes no other allocator")
def test_our_tasks_reuse_scratch_memory_despite_dasks_settings():
    def page_faults(_):
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(100):
            np.ones(2**17) + np.ones(2**17)
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    dasks = {"MALLOC_TRIM_THRESHOLD_": "65536"}
    code = "import pickle, sys; from hhg_dask.executors.sealing import call_if_fit; import hhg; "
    code += "f = pickle.load(sys.stdin.buffer); print(f(0), call_if_fit(f, hhg.__version__, 0))"
    plain = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    output = subprocess.check_output(
        [sys.executable, "-c", code], input=sealed(page_faults), env=plain | dasks
    )
    others, ours = map(int, output.split())
    assert ours < others / 10


@pytest.mark.filterwarnings("ignore::hhg.HHGWarning")
def test_a_screen_ships_a_custom_lambda_and_explains_what_cannot_travel(cluster_client):
    hhg.register_statistics("footrule", {"near": lambda x, y: -abs(x - y).sum()}, test="independence")
    data, options, lock = {"x": X, "y": X + Y}, {"custom": "footrule", "n_replicates": 99}, threading.Lock()
    assert hhg.pairwise(data, client=cluster_client, **options).equals(hhg.pairwise(data, **options))
    hhg.register_statistics("footrule", {"near": lambda x, y: lock.locked()}, test="independence")
    table = hhg.NullTable.from_statistics(hhg.CustomSpec("footrule", n=30), [[0]])
    with pytest.raises(hhg.ClusterError, match="cannot be sent"):
        hhg.pairwise(data, client=cluster_client, table=table)


def test_a_distance_test_is_the_same_on_a_cluster(cluster_client):
    for test, second in ((hhg.multivariate_test, Y), (hhg.multivariate_ksample_test, Y > 0)):
        here, there = (
            test(X, second, 99, stop_after=30, **where) for where in ({}, {"client": cluster_client})
        )
        assert here.to_dict() == there.to_dict()


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/box", {"pod/box/cpu.max": "max 100000", "pod/cpu.max": "400000 100000"}, 4),
        ("0::/hidden", {"cpu.max": "50000 100000"}, 1),
        (
            "3:cpu,cpuacct:/docker/a",
            {"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            2,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("", {}, 64),
    ],
)
def test_threads_respect_a_containers_limit(membership, files, expected, tmp_path, monkeypatch):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "_MEMBERSHIPS", tmp_path / "membership")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    assert Threads().cores == expected
