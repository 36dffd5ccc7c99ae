import os
import warnings

import numpy as np
import pandas as pd
import pytest

import hhg
from hhg._analyses.screen.rounds import rounds, run

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

QUICK = {"n_atoms": 8, "m_max": 3}


def noise_with_one_pair(n_variables, n=60):
    data = np.random.default_rng(0).normal(size=(n, n_variables))
    data[:, 1] = data[:, 0] + data[:, 1] / 4
    return pd.DataFrame(data).add_prefix("v")


def discoveries(result):
    return result.query("qvalue <= 0.05")[["x", "y"]].to_numpy().tolist()


def test_a_default_call_finds_one_pair_among_11175_under_holm_and_keeps_the_tail():
    data = noise_with_one_pair(150, n=30)
    with pytest.warns(hhg.HHGWarning, match=r"building in the local cache a tail to 1e-6 .*\(about"):
        first = hhg.pairwise(data, adjust="holm")
    assert len(first) == 11_175 and discoveries(first) == [["v0", "v1"]]
    assert first.from_tail[0] and 0 < first.standard_error[0] < first.pvalue[0] / 3
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pd.testing.assert_frame_equal(hhg.pairwise(data, adjust="holm"), first)
    table = hhg.Repository().get(first.attrs["tables"][0].split(": ")[-1].split()[0])
    assert hhg.independence_test(data.v0, data.v1, table=table).pvalue == first.pvalue[0]


def test_only_tables_that_need_it_are_deepened_and_other_pvalues_stay():
    data = noise_with_one_pair(60)
    data.iloc[0, 5] = np.nan
    options = {"adjust": "holm", "nan_policy": "omit", **QUICK}
    fixed = hhg.pairwise(data, n_replicates=9999, **options)
    assert not discoveries(fixed) and not hhg.Repository().tails() and "from_tail" not in fixed
    deep = hhg.pairwise(data, **options)
    assert discoveries(deep) == [["v0", "v1"]]
    assert [tail["spec"]["n"] for tail in hhg.Repository().tails()] == [60]
    assert deep.pvalue[~fixed.at_floor].equals(fixed.pvalue[~fixed.at_floor])


def test_nothing_is_deepened_if_no_discovery_hangs_on_it_or_the_table_is_given():
    assert hhg.pairwise(noise_with_one_pair(4), **QUICK).at_floor[0]
    table = hhg.Repository().get(hhg.IndependenceSpec(60, **QUICK))
    assert not discoveries(hhg.pairwise(noise_with_one_pair(60), table=table, adjust="holm"))
    assert not hhg.Repository().tails()


def test_if_missing_keeps_its_meaning(tmp_path):
    data, spec = noise_with_one_pair(60), hhg.IndependenceSpec(60, **QUICK)
    table, options = (
        hhg.build_table(spec, 9999, tmp_path),
        {"repository": tmp_path, "adjust": "holm", **QUICK},
    )
    assert not discoveries(hhg.pairwise(data, if_missing="raise", **options))
    with pytest.raises(hhg.TableNotFound, match="no tail to 1e-7"):
        hhg.pairwise(data, if_missing="raise", min_pvalue=1e-7, **options)
    assert not hhg.Repository().tails()
    assert discoveries(hhg.pairwise(data, **options))
    assert hhg.Repository().tails() and not hhg.Repository(tmp_path).tails()
    hhg.add_tail(table, 1e-7, tmp_path)
    assert hhg.pairwise(data, if_missing="raise", **options).pvalue[0] < 1e-7


@pytest.mark.parametrize("strata", [None, np.arange(60) % 2])
def test_a_null_given_the_ties_goes_as_deep_in_a_test_and_a_screen(strata, cluster_client):
    data, options = (2 * noise_with_one_pair(3)).round(), {"ties": "exact", "strata": strata, **QUICK}
    single = hhg.independence_test(data.v0, data.v1, min_pvalue=1e-7, **options)
    assert single.from_tail and single.pvalue < 1e-7
    result = hhg.pairwise(data, min_pvalue=1e-7, **options)
    assert result.from_tail.tolist() == [True, False, False] and result.pvalue[0] < 1e-7
    pd.testing.assert_frame_equal(
        hhg.pairwise(data, min_pvalue=1e-7, client=cluster_client, **options), result
    )
    assert not hhg.Repository().tails()


class Interrupter:
    """Counts the pairs that the first pass scores, and interrupts it once."""

    def __init__(self, monkeypatch, after):
        self.scored, self.after, self.plain = 0, after, run.first_pass
        monkeypatch.setattr(run, "first_pass", self)
        monkeypatch.setattr(rounds, "RESUMED_FROM_SECONDS", 0)
        monkeypatch.setattr(run, "_batch_size", lambda *_: 10)

    def __call__(self, tester, pairs, span):
        if self.after is not None and span.start >= self.after:
            raise KeyboardInterrupt
        self.scored += len(span)
        return self.plain(tester, pairs, span)

    def rerun(self, *arguments, **options):
        self.scored, self.after = 0, None
        hhg.pairwise(*arguments, **options)
        return self.scored


@pytest.mark.parametrize("ties", ["random", "exact"])
@pytest.mark.parametrize(("change", "redone"), [(None, 26), ("tear", 36), ("data", 66), ("rng", 66)])
def test_an_interrupted_screen_redoes_only_what_is_unfinished(tmp_path, monkeypatch, ties, change, redone):
    data, output = noise_with_one_pair(12).round(1), tmp_path / "out.csv"
    options = {"ties": ties, "threads": 1, "n_replicates": 199, **QUICK}
    interrupter = Interrupter(monkeypatch, after=40)
    with pytest.raises(KeyboardInterrupt):
        hhg.pairwise(data, output=output, **options)
    (left,) = tmp_path.iterdir()
    if change == "tear":
        left.write_bytes(left.read_bytes()[:-3])
    elif change == "data":
        data.iloc[0, 0] += 9
    elif change == "rng":
        options["rng"] = 1
    assert interrupter.rerun(data, output=output, **options) == redone
    assert sorted(os.listdir(tmp_path)) == ["out.csv", "out.csv.record.json"]
    hhg.pairwise(data, output=tmp_path / "whole.csv", **options)
    assert output.read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_an_interrupted_deepening_keeps_the_first_pass(tmp_path, monkeypatch):
    data, options = noise_with_one_pair(60), {"adjust": "holm", "output": tmp_path / "out.csv", **QUICK}
    interrupter = Interrupter(monkeypatch, after=None)
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(run, "second_pass", lambda *_: None + 1)
        hhg.pairwise(data, **options)
    assert interrupter.rerun(data, **options) == 0
    assert discoveries(pd.read_csv(options["output"])) == [["v0", "v1"]]
    assert sorted(os.listdir(tmp_path)) == ["out.csv", "out.csv.record.json"]
