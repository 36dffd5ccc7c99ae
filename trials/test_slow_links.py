"""Prints what a build takes when the store's link is slow, beside the commit that AGAINST names."""

import os
import time

import hhg
from benchmarks.commits import checkout
from tests.naive import assert_same_table
from trials.cluster import Cluster, store_on
from trials.network import ROOT

MEGABITS, SPEC = 100, hhg.IndependenceSpec(1000)
TABLE = ("independence", "--n=1000")


def test_both_commits_build_the_same_table_over_a_slow_link(network, tls):
    link, tables, commit = network["store"], [], os.environ["AGAINST"]
    link.limit(MEGABITS)
    with store_on(network) as store, checkout(commit) as earlier:
        for label, library in ((commit, earlier), ("this checkout", ROOT)):
            with Cluster(network, store, tls, library).running() as cluster:
                for replicates in (100_000, 400_000):  # The first also has the workers compile.
                    url, moved, start = store.new_url(), link.bytes_moved, time.monotonic()
                    with cluster.build(*TABLE, f"--replicates={replicates}", f"--repo={url}") as build:
                        assert build.wait() == 0
                seconds, megabytes = time.monotonic() - start, (link.bytes_moved - moved) / 1e6
            print(f"\n{label}: {replicates:,} replicates in {seconds:.1f} s, {megabytes:.1f} MB on the link")
            tables.append(hhg.Repository(url, store.options).get(SPEC))
    assert_same_table(*tables)
