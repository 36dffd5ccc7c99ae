"""A screen that is given its record repeats its p-values, whatever the repository has gained or lost."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import hhg
from hhg._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

N = 48
RNG = np.random.default_rng(0)
A = RNG.normal(size=N)
DATA = pd.DataFrame({"a": A, "b": A + RNG.normal(size=N) / 9, "c": RNG.normal(size=N)})
COUNTS = DATA.assign(c=RNG.poisson(3, N))
QUICK = {"n_atoms": 4, "n_replicates": 99}
SPEC = hhg.IndependenceSpec(N, n_atoms=4)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HHG_REPOSITORY", str(tmp_path / "lab"))
    return hhg.Repository()


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (DATA, {}),
        (COUNTS, {"ties": "auto"}),
        (DATA, {"adjust_for": np.linspace(0, 1, N)}),
        (DATA, {"subjects": np.arange(N) // 4, "time": np.arange(N) % 4}),
    ],
)
def test_larger_tables_tails_and_tables_of_drawn_nulls_change_nothing(lab, data, options):
    options = options | QUICK
    first = hhg.pairwise(data, **options)
    for x, y in ("ab", "ac", "bc"):
        spec = hhg.independence_test(data[x], data[y], **options).spec
        hhg.build_table(
            spec, 300, lab, seed=1, min_pvalue=1e-3 if y == "b" else None, n_islands=8 if y == "b" else None
        )
    assert (hhg.pairwise(data, **options).pvalue != first.pvalue).all()
    again = hhg.pairwise(data, repeat=first, **options)
    assert again.equals(first) and again.attrs == first.attrs


def test_each_part_gets_its_own_tables_back(lab):
    options = {"by": ["u"] * 20 + ["v"] * 28, **QUICK}
    first = hhg.pairwise(DATA, **options)
    hhg.build_tables([hhg.IndependenceSpec(n, n_atoms=4) for n in (20, 28)], 300, lab)
    assert not hhg.pairwise(DATA, **options).equals(first)
    assert hhg.pairwise(DATA, repeat=first.attrs, **options).equals(first)
    with pytest.raises(hhg.TableMismatch, match="was made with by"):
        hhg.pairwise(DATA, repeat=first, **QUICK)


def test_a_tail_that_the_screen_added_is_recorded_and_what_is_lost_is_built_again(lab, private_cache):
    hhg.build_table(SPEC, 19, lab, seed=3)
    options = {"n_atoms": 4, "alpha": 0.003}
    first = hhg.pairwise(DATA, **options)
    assert first.from_tail[0]
    lab.remove(lab.list()[0]["name"])
    shutil.rmtree(private_cache)
    hhg.build_table(SPEC, 300, lab, min_pvalue=1e-4, n_islands=8)
    with pytest.raises(hhg.TableNotFound, match=r"the record names .*b19\.s3\+t3"):
        hhg.pairwise(DATA, repeat=first, if_missing="raise", **options)
    with pytest.warns(hhg.HHGWarning, match="2 tables and tails, which the record names"):
        assert hhg.pairwise(DATA, repeat=first, **options).equals(first)


def test_a_stored_table_of_a_pairs_own_null_is_used_again(lab):
    options = {"ties": "exact", **QUICK}
    name = hhg.build_table(hhg.independence_test(COUNTS.a, COUNTS.c, **options).spec, 150, lab).name
    first = hhg.pairwise(COUNTS, **options)
    lab.remove(name)
    assert 150 in set(first.n_replicates)
    assert hhg.pairwise(COUNTS, repeat=first, **options).equals(first)


def test_a_given_table_without_a_name_gets_its_tail_back(lab):
    table = hhg.NullTable.from_statistics(SPEC, hhg.simulate(SPEC, 99))
    options = {"table": table, "min_pvalue": 1e-3, "n_islands": 8}
    first = hhg.pairwise(DATA, **options)
    hhg.add_tail(table, 1e-4, lab, n_islands=8)
    assert not hhg.pairwise(DATA, **options).equals(first)
    assert hhg.pairwise(DATA, repeat=first, **options).equals(first)


@pytest.mark.parametrize(
    ("output", "record"),
    [("o.csv", "o.csv"), ("o.tsv.gz", "o.tsv.gz.record.json"), ("o.parquet",) * 2, ("o" * 250 + ".csv",) * 2],
    ids=["csv", "record", "parquet", "long"],
)
def test_the_command_takes_its_output_back(lab, tmp_path, output, record):
    DATA.to_csv("data.csv", index=False)
    command = ["screen", "data.csv", "--n-atoms=4", "--replicates=99", "--output", output]
    assert main(command) == 0
    first = (tmp_path / output).read_bytes()
    hhg.build_table(SPEC, 300, lab)
    assert main([*command, "--repeat", record]) == 0
    assert (tmp_path / output).read_bytes() == first


def test_the_file_beside_a_csv_holds_the_attrs(lab, tmp_path):
    hhg.pairwise(DATA, output="out.csv", **QUICK)
    assert json.loads((tmp_path / "out.csv.record.json").read_text()) == hhg.pairwise(DATA, **QUICK).attrs
    (tmp_path / "next.csv.record.json").mkdir()
    with pytest.raises(hhg.InputError, match=r"record .* is not a plain file"):
        hhg.pairwise(DATA, output="next.csv", **QUICK)


def test_a_record_that_does_not_fit_is_explained(lab):
    first = hhg.pairwise(DATA, **QUICK)
    with pytest.raises(hhg.TableMismatch, match=r"had no stored table of .*n=47"):
        hhg.pairwise(DATA[1:], repeat=first, **QUICK)
    with pytest.warns(hhg.HHGWarning, match="the recorded screen had rng=0"):
        hhg.pairwise(DATA, repeat=first, rng=1, **QUICK)
    record = first.attrs["record"]
    for bad, message in [
        (DATA, "holds no screen's record"),
        ("absent.csv", "cannot read .*absent.csv.record.json"),
        (True, "must be an earlier screen's"),
        (record | {"format_version": 2}, "upgrade"),
        (record | {"parts": [{"label": None, "tables": {SPEC.key: "../x"}}]}, "damaged"),
    ]:
        with pytest.raises(hhg.InputError, match=message):
            hhg.pairwise(DATA, repeat=bad, **QUICK)
