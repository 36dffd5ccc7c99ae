"""Builds on five hosts, through cut links, against the same builds on threads."""

import pytest

import hhg
from tests.naive import assert_same_table
from tests.servers import wait_for
from trials.cluster import Cluster, store_on

SPEC, REPLICATES = hhg.KSampleSpec((250, 250)), 400_000
TABLE = ("ksample", "--sizes=250,250", f"--replicates={REPLICATES}", "--task-size=4000")


@pytest.fixture(scope="module")
def expected(folder):
    return hhg.build_table(SPEC, REPLICATES, folder / "threads")


@pytest.fixture(scope="module")
def store(network):
    with store_on(network) as server:
        yield server


@pytest.fixture
def cluster(network, store, tls, expected):
    with Cluster(network, store, tls).running() as running:
        yield running


@pytest.fixture
def repo(store):
    return hhg.Repository(store.new_url(), store.options)


def test_the_table_is_that_of_threads(cluster, repo, expected):
    with cluster.build(*TABLE, f"--repo={repo.url}") as build:
        assert build.wait() == 0
    assert_same_table(repo.get(SPEC), expected)


def test_a_worker_cut_off_from_the_scheduler_is_done_without_and_comes_back(cluster, network, repo, expected):
    worker = cluster.worker_on("worker1")
    with cluster.build(*TABLE, f"--repo={repo.url}") as build:
        wait_for(lambda: cluster.client.has_what()[worker] and cluster.client.processing()[worker])
        with network["worker1"].cut_off_from(network["scheduler"]):
            assert build.poll() is None
            assert build.wait() == 0
            assert not cluster.worker_on("worker1")
    assert_same_table(repo.get(SPEC), expected)
    assert wait_for(lambda: cluster.worker_on("worker1"), 300, pause=1) != worker


def test_a_worker_cut_off_from_the_store_is_done_without_and_named(cluster, network, repo, expected):
    worker, cut = cluster.worker_on("worker1"), network["worker1"].cut_off_from(network["store"])
    # Kept replicates are what a worker has to store.
    with cut, cluster.build(*TABLE, "--keep-replicates", f"--repo={repo.url}") as build:
        assert build.wait() == 0
    assert worker in build.log
    assert_same_table(repo.get(SPEC), expected)
    assert len(repo.replicates(SPEC)) == REPLICATES
