"""No replicate that the repository holds is simulated again."""

import pytest

import hhg
from hhg_dask.builds import graph
from hhg_dask.builds.job import Job
from hhg_storage.tables import staging
from tests.naive import assert_same_table
from tests.tables import SPEC, blocks, harm, paths, reference, stage


@pytest.fixture
def simulated(monkeypatch):
    """The replicates that this process simulates, apart from those of an audit."""
    monkeypatch.setattr("hhg_core.table.audit._affordable", lambda *_: 0)
    numbers, simulate = [], hhg.KSampleSpec.sampled_rows

    def noting(spec, seed, start, stop):
        numbers.extend(range(start, stop))
        return simulate(spec, seed, start, stop)

    monkeypatch.setattr(hhg.KSampleSpec, "sampled_rows", noting)
    return numbers


def test_growing_computes_only_the_new_replicates(repo, simulated):
    hhg.build_table(SPEC, 1000, repo, keep_replicates=True, task_size=300)
    simulated.clear()
    grown = hhg.build_table(SPEC, 10_000, repo, keep_replicates=True)
    smaller = hhg.build_table(SPEC, 450, repo)
    assert sorted(simulated) == list(range(1000, 10_000))
    assert_same_table(grown, reference(10_000))
    assert_same_table(smaller, reference(450))
    assert (repo.replicates(SPEC) == hhg.simulate(SPEC, 10_000)).all()
    for table in repo.list():
        assert blocks(repo, "replicates")
        repo.remove(table["name"])
    with pytest.raises(hhg.TableNotFound, match="keeps no replicates"):
        repo.replicates(SPEC)


def test_what_exists_is_skipped(tmp_path, simulated):
    hhg.build_table(SPEC, 100, tmp_path)
    other = hhg.KSampleSpec((20, 31))
    tables = hhg.build_tables([SPEC, other, SPEC, other], 100, tmp_path)
    assert [table.spec for table in tables] == [SPEC, other, SPEC, other]
    assert len(simulated) == 200


def test_a_table_grown_from_a_hundred_thousand_to_a_million_equals_a_direct_build(tmp_path, simulated):
    spec = hhg.KSampleSpec((20, 30), n_atoms=4, m_max=3)
    direct, grown = hhg.Repository(tmp_path / "direct"), hhg.Repository(tmp_path / "grown")
    hhg.build_table(spec, 10**6, direct)
    hhg.build_table(spec, 10**5, grown, keep_replicates=True)
    simulated.clear()
    name = hhg.build_table(spec, 10**6, grown).name
    assert sorted(simulated) == list(range(10**5, 10**6))
    assert grown._catalogue.manifest(name).objects == direct._catalogue.manifest(name).objects


@pytest.mark.parametrize(
    ("n_replicates", "options"),
    [(250, {}), (900, {}), (500, {"compression": "none"}), (500, {"keep_replicates": True})],
    ids=["fewer", "more", "uncompressed", "kept"],
)
def test_an_interrupted_build_serves_a_rerun_with_other_options(repo, simulated, n_replicates, options):
    expected = reference(n_replicates)
    stage(repo, 500, stop_at=300)
    staged = set(simulated[-300:])
    simulated.clear()
    assert_same_table(hhg.build_table(SPEC, n_replicates, repo, **options), expected)
    assert sorted(simulated) == sorted(set(range(n_replicates)) - staged)
    if "keep_replicates" in options:
        assert not paths(repo, "staging")
        assert (repo.replicates(SPEC) == hhg.simulate(SPEC, 500)).all()
    else:
        assert len(blocks(repo)) == 3  # The first build can still be resumed.


@pytest.mark.parametrize("keep", [False, True])
def test_a_damaged_block_of_another_build_is_simulated_again(tmp_path, simulated, keep):
    repo = hhg.Repository(tmp_path)
    stage(repo, 300, stop_at=300)
    harm(repo._store, paths(repo, "staging")[1], "flipped")
    expected = reference(290)
    simulated.clear()
    assert_same_table(hhg.build_table(SPEC, 290, repo, keep_replicates=keep), expected)
    assert simulated == list(range(100, 200))


def test_another_seed_shares_nothing(tmp_path, simulated):
    stage(hhg.Repository(tmp_path), 500, stop_at=300, seed=1)
    simulated.clear()
    hhg.build_table(SPEC, 500, tmp_path)
    assert sorted(simulated) == list(range(500))


def test_blocks_stay_until_the_last_build_that_may_read_them_has_ended(repo, simulated, checkpointing):
    with staging.Heartbeat(repo._store, Job.create(SPEC, 900).name).beating():
        hhg.build_table(SPEC, 300, repo)
    hhg.build_table(SPEC, 900, repo)
    assert sorted(simulated) == list(range(900))
    assert not paths(repo, "staging")


def test_keeping_the_replicates_of_an_existing_table_does_not_rank_it_again(repo, monkeypatch):
    hhg.build_table(SPEC, 300, repo)
    monkeypatch.setattr(graph, "_rank_group", None)
    assert_same_table(hhg.build_table(SPEC, 300, repo, keep_replicates=True), reference(300))
    assert (repo.replicates(SPEC) == hhg.simulate(SPEC, 300)).all()


def test_a_larger_cluster_gets_more_tasks(tmp_path):
    job, store = Job.create(hhg.IndependenceSpec(10**6), 2 * 10**6), hhg.Repository(tmp_path)._store
    few, many = (len(job.blocks(store, cores)[1]) for cores in (2, 200))
    assert few < 200 and many >= 790
