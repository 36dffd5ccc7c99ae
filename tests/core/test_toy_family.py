"""A whole family in one file: the example to copy, and proof that nothing else needs to know of it."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hhg
from hhg._cli.main import main
from hhg_core.spec import FAMILIES
from tests.naive import assert_same_table


@pytest.fixture
def family():
    @dataclass(frozen=True)
    class RankCorrelation(hhg.Spec):
        family = "rank_corr"
        title = "a rank correlation"
        keywords = (
            hhg.Keyword(
                "correlation",
                "use a rank correlation",
                choices=("two-sided", "positive"),
                field="side",
                selects=True,
            ),
            hhg.Keyword("exponent", "the power of the centred ranks", int),
        )

        n: int
        side: str = "two-sided"
        exponent: int = 1

        @property
        def columns(self):
            return ("rho",)

        @property
        def cost(self):
            return hhg.Cost(1e-8 * self.n)

        def score_pairs(self, codes, left, right):
            scores = (codes - (self.n - 1) / 2) ** self.exponent
            rho = (scores[left] * scores[right]).sum(axis=1, keepdims=True) / (scores[0] ** 2).sum()
            return rho if self.side == "positive" else abs(rho)

    yield RankCorrelation
    del FAMILIES["rank_corr"]


X, NOISE = np.random.default_rng(0).normal(size=(2, 40))
Y = X / 3 + NOISE


def test_it_is_built_stored_listed_found_and_used(family, repo):
    built = hhg.build_table(family(40), 20_000, repo)
    assert [(table["name"], table["spec"]["family"]) for table in repo.list()] == [(built.name, "rank_corr")]
    assert repo.verify() == {built.name: None}
    assert_same_table(repo.get(family(40)), built)
    options = {"correlation": "two-sided", "repository": repo, "if_missing": "raise"}
    result, expected = hhg.independence_test(X, Y, **options), stats.spearmanr(X, Y)
    assert result.statistics[0] == pytest.approx(expected.statistic)
    assert result.pvalue == pytest.approx(expected.pvalue, abs=0.01)
    assert hhg.pairwise({"x": X, "y": Y}, **options).pvalue.item() == result.pvalue
    assert repo.request(family(41), 50).status()["state"] == "queued"
    repo.remove(built.name)
    assert repo.list() == []


def test_workers_need_not_have_it(family, cluster_client, tmp_path):
    on_cluster = hhg.build_table(family(40), 300, tmp_path, client=cluster_client)
    assert_same_table(on_cluster, hhg.build_table(family(40), 300))


def test_its_flags_help_and_plan_keys_follow_from_its_keywords(family, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"x": X, "y": Y}).to_csv("data.csv", index=False)
    (tmp_path / "plan.toml").write_text("[[table]]\nn = 40\ncorrelation = 'positive'\nexponent = 3\n")
    assert main(["build", "--plan", "plan.toml", "--replicates", "99"]) == 0
    capsys.readouterr()
    flags = "--correlation positive --exponent 3 --replicates 99 --if-missing raise --json"
    assert main(f"test data.csv --x x --y y {flags}".split()) == 0
    assert json.loads(capsys.readouterr().out)["spec"] == family(40, "positive", 3).to_dict()
    with pytest.raises(SystemExit):
        main(["screen", "--help"])
    assert "the power of the centred ranks" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"exponent": 2}, "exponent needs correlation too"),
        ({"corelation": "positive"}, "did you mean correlation"),
        ({"correlation": "positive", "n_atoms": 5}, "n_atoms is not an option of a rank correlation"),
    ],
)
def test_its_keywords_are_checked(family, keywords, message):
    with pytest.raises(hhg.InputError, match=message):
        hhg.independence_test(X, Y, **keywords)


@pytest.mark.parametrize("name", ["rank-corr", "Rank", "2x2", "a.b", "", "independence", "neighbours"])
def test_a_name_that_could_not_be_stored_is_refused_at_once(name):
    with pytest.raises(hhg.InputError, match="family"):
        type("Toy", (hhg.Spec,), {"family": name})
