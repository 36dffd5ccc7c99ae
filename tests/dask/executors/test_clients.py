"""Clients and schedulers that are not set up in the usual way."""

import asyncio

import numpy as np
import pytest
from distributed import Client

import hhg
from tests.naive import assert_same_table
from tests.servers import local_cluster
from tests.tables import SPEC, reference

X, Y = np.random.default_rng(0).normal(size=(2, 30))


def test_an_asynchronous_client_is_refused_on_its_loop_and_works_from_a_thread(cluster_client, tmp_path):
    async def build():
        async with Client(
            cluster_client.scheduler.address, asynchronous=True, set_as_default=False
        ) as client:
            with pytest.raises(hhg.InputError, match="client is asynchronous.*asyncio.to_thread"):
                hhg.build_table(SPEC, 100, tmp_path, client=client)
            with pytest.raises(hhg.InputError, match="client is asynchronous"):
                hhg.multivariate_test(X, Y, client=client)
            return await asyncio.to_thread(hhg.build_table, SPEC, 100, tmp_path, client=client)

    assert_same_table(asyncio.run(build()), reference(100))


def test_an_ordinary_client_works_inside_an_event_loop_as_in_a_notebook(cluster_client, tmp_path):
    async def build():
        return hhg.build_table(SPEC, 100, tmp_path, client=cluster_client)

    assert_same_table(asyncio.run(build()), reference(100))


def test_a_closed_client_is_named(cluster_client, tmp_path):
    client = Client(cluster_client.scheduler.address, set_as_default=False)
    client.close()
    with pytest.raises(hhg.ClusterError, match="scheduler is gone"):
        hhg.build_table(SPEC, 100, tmp_path, client=client)


def test_a_refusal_says_when_it_could_not_count_on_a_cluster_to_grow(tmp_path):
    def refusal(client):
        with pytest.raises(hhg.TooExpensive) as raised:
            hhg.build_table(hhg.IndependenceSpec(1000, n_atoms=300), 10**8, tmp_path, client=client)
        return str(raised.value)

    with local_cluster(1) as own, Client(own.scheduler.address, set_as_default=False) as by_address:
        own.cluster.adapt(minimum=1, maximum=2)
        assert "on 2 cores. Instead" in refusal(own)
        assert "on one core (counting only the workers connected now; force it" in refusal(by_address)
    assert "workers" not in refusal(None)


def test_so_does_an_analysis(cluster_client):
    x, y = np.random.default_rng(0).normal(size=(2, 1000))
    with pytest.raises(hhg.TooExpensive, match="counting only the workers connected now"):
        hhg.multivariate_test(x, y, 10**9, client=cluster_client)
    with pytest.raises(hhg.TooExpensive, match="counting only the workers connected now"):
        hhg.independence_test(x, y, n_replicates=10**9, client=cluster_client)


def test_a_build_needs_no_broadcast(cluster_client, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_client.cluster.scheduler, "blocked_handlers", ["broadcast"])
    assert_same_table(hhg.build_table(SPEC, 100, tmp_path, client=cluster_client), reference(100))


@pytest.mark.parametrize("handler", ["ncores", "gather"])
def test_a_blocked_request_that_the_work_needs_is_named(cluster_client, tmp_path, monkeypatch, handler):
    monkeypatch.setattr(cluster_client.cluster.scheduler, "blocked_handlers", [handler])
    with pytest.raises(hhg.ClusterError, match=f"blocks the request '{handler}'.*blocked-handlers"):
        hhg.build_table(SPEC, 100, tmp_path, client=cluster_client)
    with pytest.raises(hhg.ClusterError, match=f"blocks the request '{handler}'"):
        hhg.multivariate_test(X, Y, client=cluster_client)
