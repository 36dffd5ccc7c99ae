import hashlib
import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import hhg
from hhg._cli.main import main
from hhg_storage.r_import.conversion import convert, tabulate
from hhg_storage.r_import.ranks import fisher_bound
from hhg_storage.r_import.spec import check_distribution
from hhg_storage.r_import.tree import parse
from tests.conftest import DATA

TABLES = DATA / "r_tables"
EXPECTED = json.loads((TABLES / "expected.json").read_text())
ADP = hhg.IndependenceSpec(n=40, m_max=5, square=True)
SMALL = hhg.IndependenceSpec(n=14, m_max=3, square=True)
VARIANTS = ["ADP", "ADP-ML", "ADP-EQP", "ADP-EQP-ML", "DDP", "KSample-Variant", "KSample-Equipartition"]
CASES = [
    *map(" ".join, itertools.product(VARIANTS, ["sum", "max"], ["LikelihoodRatio", "Pearson"])),
    "one column",
]


def load(name):
    return next(iter(parse((TABLES / name).read_bytes()).values()))


@pytest.fixture(scope="module")
def variants():
    return load("variants.rds")


def naive_pvalues(null, observed):
    """Marginal, MinP (pooled rule) and Fisher p-values, straight from their definitions."""

    def ranks(rows):
        return (rows[None] >= rows[:, None] * (1 - 1e-10) - 1e-14).sum(axis=1)

    pooled = ranks(np.vstack([observed, null]))
    least, total = pooled.min(axis=1), len(pooled)
    fisher = np.log(total / ranks(null)).sum(axis=1) >= np.log(total / pooled[0]).sum() - 1e-9
    return pooled[0] / total, np.mean(least <= least[0]), (1 + fisher.sum()) / total


def probes(rows):
    """Observed rows that tie with the table, fall between its values, and lie beyond both ends."""
    extreme = rows[np.argsort(rows.sum(axis=1))[-60:]]
    return np.vstack(
        [scale * part for scale in (1, 1.003, 0.9, 1.3, 0, 50) for part in (rows[:200], extreme)]
    )


@pytest.mark.parametrize(
    ("name", "form", "spec"),
    [
        ("adp_with_replicates.RData", "replicates", ADP),
        ("adp_matrix.RData", "matrix", ADP),
        ("ksample_ecdf_only.RData", "ecdf", hhg.KSampleSpec(sizes=(15, 25), m_max=5)),
        ("atoms_compressed.rds", "compressed", hhg.IndependenceSpec(n=40, n_atoms=10, m_max=4)),
    ],
)
def test_four_forms_are_stored_and_give_rs_marginal_pvalues(name, form, spec, tmp_path):
    hhg.import_r(TABLES / name, spec=spec if form == "matrix" else None, repository=str(tmp_path))
    table = hhg.Repository(str(tmp_path)).get(spec)
    expected = EXPECTED["adp_with_replicates" if form == "matrix" else Path(name).stem]
    if form == "ecdf":
        result = hhg.ksample_test(EXPECTED["y"], EXPECTED["groups"], table=table)
    else:
        result = hhg.independence_test(EXPECTED["x"], EXPECTED["y"], table=table)
    assert result.statistics == pytest.approx(expected["statistics"], rel=1e-9)
    assert result.marginal_pvalues == pytest.approx(expected["marginal_pvalues"], rel=1e-12)
    assert expected["minp_pvalue"] - 1e-12 <= result.pvalue < expected["minp_pvalue"] + 0.01
    assert (table.provenance["form"], table.provenance["file"]) == (form, name)
    assert table.provenance["sha256"] == hashlib.sha256((TABLES / name).read_bytes()).hexdigest()


@pytest.mark.parametrize("case", CASES)
def test_every_variant_has_rs_statistics_and_the_pooled_rule(variants, case):
    saved = variants["cases"][case]
    table = tabulate(saved["table"], None, "none", {})
    check_distribution(table)
    x, y, groups = (variants[name].numbers() for name in ("x", "y", "groups"))
    statistics = hhg.statistics(table.spec, *((y, groups) if case.startswith("KSample") else (x, y)))
    assert statistics == pytest.approx(saved["statistics"].numbers(), rel=1e-9)
    # R splits ties that differ by rounding, in favour of rejection.
    assert (table.lookup(statistics).marginal_pvalues >= saved["marginal"].numbers() - 1e-12).all()
    null, _ = saved["table"]["m.stats"].matrix()
    for row in [statistics, *probes(null)[::23]]:
        marginal, minp, fisher = naive_pvalues(null, row)
        assert table.lookup(row).marginal_pvalues == pytest.approx(marginal)
        assert table.lookup(row).pvalue == pytest.approx(minp)
        assert table.lookup(row, "fisher").pvalue == pytest.approx(fisher)


def with_and_without_replicates(saved, compression="none"):
    rows = probes(saved["m.stats"].matrix()[0])
    whole = tabulate(saved, None, "none", {})
    summary = tabulate(saved["univariate.object"], None, compression, {})
    assert summary.provenance["form"] in ("ecdf", "compressed")
    for combine in ("minp", "fisher"):
        exact, bound = whole.lookup(rows, combine), summary.lookup(rows, combine)
        assert (bound.marginal_pvalues >= exact.marginal_pvalues).all()
        assert (bound.pvalue >= exact.pvalue).all()
        yield exact, bound


@pytest.mark.parametrize("case", CASES)
def test_ecdfs_alone_give_the_same_marginals_and_never_smaller_pvalues(variants, case):
    for exact, bound in with_and_without_replicates(variants["cases"][case]["table"]):
        assert (bound.marginal_pvalues == exact.marginal_pvalues).all()


def test_the_bounds_are_close():
    for exact, bound in with_and_without_replicates(load("adp_with_replicates.RData")):
        assert (bound.pvalue - exact.pvalue).max() <= 5 / 501


def test_a_compressed_table_with_ties_and_without_its_top_values_is_conservative():
    for exact, bound in with_and_without_replicates(load("compressed_with_replicates.rds")):
        assert np.median(bound.pvalue - exact.pvalue) < 0.005


def test_fisher_bound_holds_for_every_combination_of_ranks():
    ranks = np.array(list(itertools.product(range(1, 13), repeat=3)))
    total = len(ranks) + 1
    ranks = np.where(ranks > 9, total - 13 + ranks, ranks)
    bound = fisher_bound(np.log(total / (ranks + 1)).sum(axis=1), ranks.min(axis=1), 3)
    slack = bound - np.log(total / ranks).sum(axis=1)
    assert slack.min() > -1e-12
    assert slack[np.ptp(ranks, axis=1) == 0].max() < 1e-9


def test_a_workspace_gives_the_named_table_matrix_or_data_frame():
    path = TABLES / "workspace.RData"
    inside_result = convert(path, name="result$generated_null_table")
    assert inside_result.spec == convert(path, name="harmless").spec == SMALL
    for name in ("plain", "frame"):  # The frame's columns are reversed.
        assert (convert(path, name=name, spec=SMALL).values == inside_result.values).all()
    assert convert(TABLES / "matrix_ascii.rds", spec=SMALL).values == pytest.approx(inside_result.values)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("workspace.RData", {}, "holds 4 tables; choose with name="),
        ("workspace.RData", {"name": "other"}, "no table 'other'.*'harmless'"),
        ("workspace.RData", {"name": "w.sum"}, "w.sum = 1"),
        ("workspace.RData", {"name": "w.max"}, "w.max = 1"),
        ("workspace.RData", {"name": "gappy", "spec": SMALL}, "replicate 4 holds NA"),
        ("no_table.rds", {}, "no null table"),
        ("expected.json", {}, "not a whole .RData"),
        ("absent.rds", {}, "check the path"),
        ("adp_matrix.RData", {}, "bare matrix"),
        ("adp_matrix.RData", {"spec": hhg.IndependenceSpec(n=40, m_max=3)}, "4 columns .2x2, 3x3, 4x4, 5x5"),
        ("adp_matrix.RData", {"spec": hhg.KSampleSpec(sizes=(20, 20), m_max=5)}, "4 columns"),
        ("adp_matrix.RData", {"spec": hhg.IndependenceSpec(n=45, m_max=5, square=True)}, "not null values"),
        (
            "adp_matrix.RData",
            {"spec": hhg.IndependenceSpec(n=40, m_max=5, square=True, score="pearson")},
            "not null values",
        ),
        ("atoms_compressed.rds", {"spec": ADP}, "leave the spec out"),
    ],
)
def test_what_cannot_be_imported_is_refused_by_name_and_stores_nothing(name, options, message, tmp_path):
    with pytest.raises(hhg.InputError, match=message):
        hhg.import_r(TABLES / name, repository=str(tmp_path), **options)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_truncated_file_is_refused(tmp_path):
    (tmp_path / "cut.rds").write_bytes((TABLES / "atoms_compressed.rds").read_bytes()[:50_000])
    with pytest.raises(hhg.InputError, match="not a whole"):
        convert(tmp_path / "cut.rds")


def test_force_skips_the_simulation():
    spec = hhg.IndependenceSpec(n=45, m_max=5, square=True)
    assert convert(TABLES / "adp_matrix.RData", spec=spec, force=True).spec == spec


def test_the_command_imports_a_matrix(tmp_path, capsys):
    command = [
        "import-r",
        str(TABLES / "adp_matrix.RData"),
        "--repo",
        str(tmp_path),
        "--m-max",
        "5",
        "--square",
    ]
    assert main(command) == 1
    assert "--n or --sizes" in capsys.readouterr().err
    assert main([*command, "--n", "50"]) == 1
    assert "--n-atoms 50" in capsys.readouterr().err
    assert main([*command, "--n", "40"]) == 0
    assert "500 replicates" in capsys.readouterr().out
    assert hhg.Repository(str(tmp_path)).get(ADP).provenance["form"] == "matrix"
