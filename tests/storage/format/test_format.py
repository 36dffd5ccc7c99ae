"""Format 1, through a committed repository that every later version must open."""

import hashlib
import json
import shutil
import zlib

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose

import hhg
from tests import naive
from tests.conftest import DATA

FIXTURE = DATA / "format-1"
SPEC = hhg.IndependenceSpec(30, n_atoms=8, m_max=3)
NAME = f"{SPEC.key}.b1500.s7"
X = np.arange(30)
Y = (X * 7) % 30 + X


def test_every_table_of_the_fixture_opens_whole():
    repo = hhg.Repository(FIXTURE)
    problems = repo.verify()
    assert set(problems.values()) == {None}
    assert {repo.get(name).spec.family for name in problems} == {
        "independence",
        "ksample",
        "penalised",
        "neighbours",
        "custom",
    }
    for name in problems:
        table = repo.get(name)
        rows = (
            table.spec.listed_rows(0, table.n_replicates)
            if table.exact
            else hhg.simulate(table.spec, table.n_replicates, table.seed)
        )
        assert_allclose(table.values, -np.sort(-rows.T)[:, table.ranks - 1], rtol=1e-11, atol=1e-14)


def test_the_fixture_gives_the_pooled_rule_of_its_replicates():
    repo = hhg.Repository(FIXTURE)
    result = hhg.independence_test(X, Y, table=repo.get(SPEC))
    assert result.pvalue == naive.pooled_minp(repo.replicates(SPEC, seed=7), result.statistics)


def test_kept_replicates_of_the_fixture_can_be_grown(tmp_path):
    repo = hhg.Repository(shutil.copytree(FIXTURE, tmp_path / "copy"))
    grown = hhg.build_table(SPEC, 2000, repo, seed=7)
    assert_allclose(grown.values, hhg.build_table(SPEC, 2000, seed=7).values, rtol=1e-11)


def test_plain_zarr_reads_it_as_the_format_page_says():
    folder = FIXTURE / "tables" / SPEC.key
    manifest = json.loads((folder / f"{NAME}.json").read_text())
    claimed = manifest.pop("sha256")
    assert (
        hashlib.sha256(json.dumps(manifest, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
        == claimed
    )
    for path, entry in manifest["objects"].items():
        assert hashlib.sha256((folder / manifest["group"] / path).read_bytes()).hexdigest() == entry["sha256"]

    group = zarr.open_group(folder / manifest["group"], mode="r")
    assert (group.attrs["format_version"], group.attrs["seed"], group.attrs["spec"]) == (1, 7, SPEC.to_dict())
    assert sorted(group.array_keys()) == ["fisher", "minp_counts", "ranks", "tail_rows", "values"]
    total, ranks, observed = group.attrs["n_replicates"] + 1, group["ranks"][:], hhg.statistics(SPEC, X, Y)
    floors = observed - 1e-10 * np.abs(observed) - 1e-14
    found = np.append(ranks, total)[(group["values"][:] >= floors[:, None]).sum(axis=1)]
    expected = hhg.Repository(FIXTURE).get(SPEC).lookup(observed)
    assert (found / total).tolist() == expected.marginal_pvalues.tolist()
    bound = (1 + group["minp_counts"][np.searchsorted(ranks, found.min())]) / total
    assert expected.pvalue <= bound <= expected.pvalue + 4 / total


def test_a_block_is_as_the_format_page_says():
    path = next(FIXTURE.rglob("0000000000-*.block"))
    stop = int(path.stem.split("-")[1])
    column = path.read_bytes()[8 * stop + 4 : 2 * (8 * stop + 4)]
    identity = f"{SPEC.key} s7 sfc64-splitmix64/1 0 {stop} 1".encode()
    assert zlib.crc32(identity + column[:-4]) == int.from_bytes(column[-4:], "little")
    assert_allclose(np.frombuffer(column[:-4], "<f8"), hhg.simulate(SPEC, stop, 7)[:, 1], rtol=1e-11)


def test_an_unknown_version_is_refused_with_advice_and_never_overwritten(tmp_path):
    repo = hhg.Repository(shutil.copytree(FIXTURE, tmp_path / "copy"))
    path = tmp_path / "copy" / "tables" / SPEC.key / f"{NAME}.json"
    path.write_text(newer := json.dumps({**json.loads(path.read_text()), "format_version": 2}))
    for use in (lambda: repo.get(SPEC), lambda: hhg.build_table(SPEC, 1500, repo, seed=7)):
        with pytest.raises(hhg.UnsupportedFormat, match="format version 2.*upgrade hhg-tables"):
            use()
    assert sum("problem" in table for table in repo.list()) == 1
    repo.clean(0)
    assert path.read_text() == newer
