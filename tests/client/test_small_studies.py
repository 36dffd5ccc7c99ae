"""The smallest real studies, whose tails reach the end of their nulls, through every entry point."""

import dataclasses
import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest

import hhg
from hhg._cli.main import main
from hhg_core.tails.plan import TailPlan
from hhg_dask.builds import tails
from hhg_storage.tables import maintenance
from tests.tables import assert_same_tail, reference, reference_tail, reopened, serving, work_off

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

DEEP = {"min_pvalue": 1e-9, "n_islands": 8}
FEW = 199
RULES = "random", "exact"


def apart(size, step=1):
    """Two groups that do not overlap, with `step` copies of each value; and the least p-value there is."""
    rows = np.arange(2 * size)
    return (
        rows % size // step + 100 * (rows // size),
        np.repeat(["a", "b"], size),
        2 / math.comb(2 * size, size),
    )


def assert_near(pvalue, least, n_replicates=FEW):
    """A tail adds two standard errors. Where replicates are likely to reach the end too, they answer."""
    if least * n_replicates < 0.02:
        assert 0.7 * least <= pvalue <= 3 * least
    else:
        assert 0.5 * least <= pvalue <= 2 * least + 4 / n_replicates


def stored_tails(repo):
    assert set(repo.verify().values()) == {None}
    return [each["is_complete"] for each in repo.tails()]


@pytest.mark.parametrize("size", [3, 4, 5, 6, 7, 8, 9, 10, 12, 15])
def test_two_groups(size):
    for ties, step in itertools.product(RULES, (1, 2)):  # In one test, they share a stored tail.
        values, groups, least = apart(size, step)
        result = hhg.ksample_test(values, groups, ties=ties, n_replicates=FEW, **DEEP)
        if result.table.exact:
            assert result.pvalue == pytest.approx(least)
        else:
            assert_near(result.pvalue, least)
            assert result.is_least == result.from_tail and result.table.tail.is_complete
        assert json.loads(json.dumps(result.to_dict()))["pvalue"] == result.pvalue
        assert ("no smaller p-value exists" in repr(result)) == result.is_least


@pytest.mark.parametrize(("n", "ties"), [(3, "exact"), (4, "random"), (6, "exact"), (8, "random")])
def test_two_variables(n, ties):
    x = np.arange(n)
    result = hhg.independence_test(x, x, ties=ties, m_max=3, n_replicates=FEW, **DEEP)
    assert_near(
        result.pvalue, hhg.independence_test(x, x, table=hhg.build_table(result.spec, exact=True)).pvalue
    )
    assert result.table.exact or result.table.tail.is_complete


def test_two_tied_variables():
    x = np.arange(12) // 3
    result = hhg.independence_test(x, x, ties="exact", **DEEP)
    assert result.pvalue == pytest.approx(2 * 6**4 / math.factorial(12)) and result.is_least


@pytest.mark.parametrize("size", [3, 6, 10, 15])
def test_a_screen_that_makes_its_own_tails(size):
    values, groups, least = apart(size)
    data = {"untied": values, "tied": apart(size, 2)[0], "noise": np.sin(np.arange(2 * size) * 1.7)}
    for ties in RULES:
        found = hhg.pairwise(data, groups=groups, ties=ties, alpha=least / 10, threads=1)
        for pvalue in found["pvalue"][:2]:
            assert_near(pvalue, least, 9999)
        assert size < 10 or found["from_tail"][0]


@pytest.mark.parametrize(
    ("spec", "least"),
    [
        (hhg.KSampleSpec((1, 1)), 1),
        (hhg.KSampleSpec((2, 2)), 1 / 3),
        (hhg.KSampleSpec((3, 3)), 1 / 10),
        (hhg.KSampleSpec((3, 3, 3)), 6 / 1680),
        (hhg.KSampleSpec((10, 10), aggregation="max"), 2 / 184_756),
        (hhg.IndependenceSpec(2), 1),
        (hhg.MarginSpec((6,), (3, 3)), 1),
        (hhg.MarginSpec((3, 3), (3, 3)), 1 / 10),
        (hhg.MarginSpec((5, 5, 5, 5), (10, 10), ordered="x"), 2 / 184_756),
        (hhg.MarginSpec([(2, 1), (1, 2)], [(2, 1), (1, 2)]), 1 / 9),
    ],
)
def test_a_tail_of_one_step_or_more_is_stored_and_ends_at_the_least_pvalue(spec, least, tmp_path):
    repo = hhg.Repository(tmp_path)
    table = hhg.build_table(spec, 19, repo, exact=False, **DEEP)
    assert 0.7 * least <= table.tail.min_pvalue <= 3 * least and stored_tails(repo) == [True]
    assert_same_tail(reopened(repo).get(spec).tail, reference_tail(9, spec))


def test_a_tail_is_added_on_a_cluster_and_requested(tmp_path, cluster_client):
    repo = hhg.Repository(tmp_path)
    (values, groups, least), spec = apart(10), hhg.KSampleSpec((10, 10))
    added = hhg.add_tail(hhg.build_table(spec, FEW, repo), 1e-7, repo, client=cluster_client, n_islands=8)
    request = repo.request(spec, FEW, min_pvalue=1e-8, n_islands=8)
    work_off(repo)
    with serving(repo):
        waited = hhg.ksample_test(
            values, groups, repository=repo, if_missing="request", n_replicates=FEW, **DEEP
        )
    for table in (added, request.wait(0), waited.table):
        assert_near(hhg.ksample_test(values, groups, table=table).pvalue, least)
    assert stored_tails(repo) == [True] * 3


@pytest.mark.parametrize("sizes", [(2, 2), (10, 10)])
def test_the_checkpoints_of_a_build_that_could_not_publish_are_used(sizes, tmp_path, monkeypatch):
    repo, spec = hhg.Repository(tmp_path), hhg.KSampleSpec(sizes)
    table = hhg.build_table(spec, 19, repo, exact=False)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(maintenance, "put_tail", lambda *_: 1 / 0)
        hhg.add_tail(table, repository=repo, **DEEP)
    monkeypatch.delattr(tails, "climb")
    monkeypatch.delattr(tails, "island")
    assert_same_tail(hhg.add_tail(table, repository=repo, **DEEP).tail, reference_tail(9, spec))


def test_numpys_scalars_are_stored_as_pythons(tmp_path):
    """Such as the flag in a tail that version 0.2 made in memory and pickled."""
    repo, spec = hhg.Repository(tmp_path), hhg.KSampleSpec((5, 5))
    tail = dataclasses.replace(reference_tail(9, spec), is_complete=np.True_, plan=TailPlan(np.int64(9), 8))
    table = dataclasses.replace(reference(19, spec), exact=np.False_, provenance={"run": np.int64(3)})
    stored = repo.put(table.with_tail(tail))
    assert stored.tail.is_complete is True and stored.exact is False and stored.provenance["run"] == 3


@pytest.mark.parametrize(("size", "ties"), [(3, "random"), (3, "exact"), (10, "random"), (15, "exact")])
def test_the_commands(size, ties, tmp_path, monkeypatch, capsys):
    def run(words):
        assert main(f"{words} --replicates {FEW} --min-pvalue 1e-9 --islands 8 --repo repo".split()) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    values, groups, least = apart(size, 2)
    pd.DataFrame({"gene": values, "kind": groups}).to_csv("data.csv", index=False)
    test = f"test data.csv --x gene --groups kind --ties {ties} --json"
    (tmp_path / "result.json").write_text(first := run(test))
    run(f"screen data.csv --groups kind --ties {ties} --output out.csv")
    run("build --spec result.json")
    for result in (
        json.loads(first),
        json.loads(run(f"{test} --if-missing raise")),
        pd.read_csv("out.csv").iloc[0],
    ):
        assert_near(result["pvalue"], least)
    assert stored_tails(hhg.Repository("repo")) == [True] * (size > 3 or ties == "exact")
