import dataclasses
import itertools

import numpy as np
import pytest

import hhg
from hhg._cli.main import main
from hhg_storage.r_import.spec import read_spec
from hhg_storage.r_import.tree import parse
from tests.conftest import DATA

SPEC = hhg.IndependenceSpec(30, n_atoms=8, m_max=3)
KINDS = [
    spec
    for score, aggregation in itertools.product(["lr", "pearson"], ["sum", "max"])
    for keywords in [{"score": score, "aggregation": aggregation, "m_max": 3}]
    for spec in (
        hhg.IndependenceSpec(16, square=True, **keywords),
        hhg.IndependenceSpec(16, **keywords),
        hhg.IndependenceSpec(37, n_atoms=8, square=True, **keywords),
        hhg.IndependenceSpec(37, n_atoms=8, **keywords),
        hhg.IndependenceSpec(16, partitions="ddp", **keywords),
        hhg.KSampleSpec((5, 7, 9), **keywords),
        hhg.KSampleSpec((15, 22), n_atoms=8, **keywords),
    )
]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "table.rds"


def saved(file):
    return parse(file.read_bytes())[""]


def assert_holds(file, rows):
    np.testing.assert_allclose(saved(file)["m.stats"].matrix()[0], rows, rtol=2e-10, atol=2e-14)


@pytest.mark.parametrize("spec", KINDS[:7] + KINDS[-7:], ids=str)
def test_the_file_has_the_replicates_and_settings_that_mean_this_spec(spec, file):
    hhg.export_r(hhg.build_table(spec, 200, seed=3), file)
    assert read_spec(saved(file)) == spec
    assert_holds(file, hhg.simulate(spec, 200, 3))


def test_the_command_takes_a_name_also_with_a_tail(repo, file, capsys):
    table = hhg.build_table(hhg.KSampleSpec((20, 20), m_max=3), 300, repo, min_pvalue=1e-4, n_islands=8)
    hhg.export_r(table.name, file, repository=repo)
    assert_holds(file, hhg.simulate(table.spec, 300))
    hhg.build_table(SPEC, 300)
    assert main(["export-r", "independence-n30", "--output", str(file), "--replicates", "40"]) == 0
    assert str(file) in capsys.readouterr().out
    assert_holds(file, hhg.simulate(SPEC, 40))
    assert saved(file)["m.stats"].matrix()[1] == ["m.2X2", "m.2X3", "m.3X2", "m.3X3"]


def test_a_cluster_writes_the_same_file(cluster_client, file):
    table = hhg.build_table(SPEC, 300)
    hhg.export_r(table, file, client=cluster_client)
    assert_holds(file, hhg.simulate(SPEC, 300))


def test_kept_replicates_are_read_and_damaged_ones_computed(tmp_path, file, monkeypatch):
    hhg.build_table(SPEC, 400, tmp_path, keep_replicates=True, task_size=100)
    table, rows = hhg.build_table(SPEC, 250, tmp_path), hhg.simulate(SPEC, 250)
    (block,) = tmp_path.rglob("*100-*200.block")
    block.write_bytes(bytes(block.stat().st_size))
    computed, sampled_rows = [], hhg.IndependenceSpec.sampled_rows

    def noted(spec, seed, start, stop):
        computed.append((start, stop))
        return sampled_rows(spec, seed, start, stop)

    monkeypatch.setattr(hhg.IndependenceSpec, "sampled_rows", noted)
    hhg.export_r(table, file, repository=tmp_path)
    assert computed == [(100, 200)]
    assert_holds(file, rows)


def test_without_a_tolerance_the_file_gives_our_marginal_pvalues(file):
    table = hhg.build_table(hhg.IndependenceSpec(6, m_max=3))
    hhg.export_r(table, file)
    rows, written = table.spec.listed_rows(0, 720), saved(file)["m.stats"].matrix()[0]
    ours = np.array([table.lookup(row).marginal_pvalues for row in rows])
    for observed in (rows * (1 + 1e-13), rows * (1 - 1e-13), written):
        assert np.array_equal((written[None] >= observed[:, None]).mean(axis=1), ours)


def test_a_table_that_differs_from_its_replicates_leaves_the_old_file(file):
    file.write_text("old")
    with pytest.raises(hhg.DamagedTable, match="not that of its replicates"):
        hhg.export_r(dataclasses.replace(hhg.build_table(SPEC, 200), seed=1), file)
    assert [each.read_text() for each in file.parent.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("make", "keywords", "message"),
    [
        (
            lambda: hhg.build_table(hhg.NeighbourSpec(20), 50),
            {},
            "has no table like",
        ),
        (lambda: hhg.build_table(hhg.IndependenceSpec(20, m_min=3, m_max=4), 50), {}, "only from m_min=2"),
        (lambda: hhg.import_r(DATA / "r_tables" / "atoms_compressed.rds", force=True), {}, "has no seed"),
        (lambda: hhg.build_table(hhg.KSampleSpec((3, 3))), {"n_replicates": 5}, "no random sample"),
        (lambda: hhg.build_table(SPEC, 50), {"n_replicates": 51}, "n_replicates"),
        (lambda: SPEC, {}, "only a NullTable or its name"),
    ],
)
def test_refusals_write_nothing(make, keywords, message, file):
    with pytest.raises(hhg.InputError, match=message):
        hhg.export_r(make(), file, **keywords)
    assert not file.exists()


def test_the_output_is_checked_first(tmp_path):
    with pytest.raises(hhg.InputError, match="does not exist; make it first"):
        hhg.export_r("no-such-table", tmp_path / "absent" / "table.rds")
