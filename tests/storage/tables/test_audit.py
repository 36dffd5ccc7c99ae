"""Tables whose bytes are sound, and whose content is wrong."""

import dataclasses
import datetime

import numpy as np
import pytest

import hhg
from hhg._cli.main import main
from hhg_storage.repository import catalogue_of
from hhg_storage.tables import maintenance
from tests.conftest import DATA
from tests.naive import assert_same_table
from tests.tables import HARMS, SPEC, harm, paths, reference, reference_tail, reopened, work_off

OTHER = hhg.KSampleSpec((40, 60), n_atoms=10, m_max=4)
DATA_OF_SPEC = np.arange(50) * 7 % 50, np.arange(50) < 20


def wrong_table(kind, tmp_path):
    if kind == "rows of another n":
        return hhg.NullTable.from_statistics(SPEC, hhg.simulate(OTHER, 2000))
    built = hhg.build_table(SPEC, 2000, tmp_path / "elsewhere")
    return dataclasses.replace(built, values=built.values * 0.999)


@pytest.mark.parametrize("kind", ["rows of another n", "seeded, and slightly off"])
def test_a_wrong_table_is_pointed_out_and_never_picked(repo, tmp_path, kind):
    sound = hhg.build_table(SPEC, 300, repo)
    with pytest.warns(hhg.HHGWarning, match="not null values of .* no test picks it"):
        wrong = repo.put(wrong_table(kind, tmp_path))
    problems = repo.verify()
    assert problems[sound.name] is None and "not null values" in problems[wrong.name]
    with pytest.warns(hhg.HHGWarning, match="was passed over"):
        options = {"n_atoms": 10, "m_max": 4, "n_replicates": 300, "repository": reopened(repo)}
        assert hhg.ksample_test(*DATA_OF_SPEC, **options).table.name == sound.name
        with pytest.raises(hhg.TableNotFound):
            repo.get(SPEC, 1000)
        request = repo.request(SPEC, 1000)
        assert request.status()["state"] == "queued"
        work_off(repo)
        assert_same_table(request.wait(0), reference(1000))
    assert repo.get(wrong.name).n_replicates == 2000


def test_a_build_does_not_hand_out_a_wrong_table_of_its_name(tmp_path):
    repo = hhg.Repository(tmp_path / "repo")
    maintenance.put(catalogue_of(repo), wrong_table("seeded", tmp_path), {})
    with pytest.raises(hhg.BuildError, match="exists, but these are not null values.*hhg remove"):
        hhg.build_table(SPEC, 2000, repo)


def test_a_tail_of_another_spec_is_passed_over(tmp_path):
    repo, tail = hhg.Repository(tmp_path), dataclasses.replace(reference_tail(5, OTHER), spec=SPEC)
    repo.put(reference(300).with_tail(tail))
    assert "no tail of" in repo.verify()[tail.name]
    with pytest.warns(hhg.HHGWarning, match="passed over"):
        assert repo.get(SPEC).tail is None


def test_a_table_is_audited_once_on_a_machine(tmp_path, monkeypatch):
    maintenance.put(catalogue_of(hhg.Repository(tmp_path)), reference(321), {})
    monkeypatch.setattr("hhg_storage.tables.choice._passed", set())
    hhg.Repository(tmp_path).get(SPEC)
    monkeypatch.setattr("hhg_storage.tables.choice._passed", set())
    monkeypatch.setattr(hhg.KSampleSpec, "sampled_rows", None)
    assert hhg.Repository(tmp_path).get(SPEC).n_replicates == 321


@pytest.mark.parametrize(
    "options", [{"seed": 3, "compression": "two-resolution:0.05"}, {"min_pvalue": 1e-5}], ids=str
)
@pytest.mark.parametrize("how", HARMS)
def test_a_request_repairs_the_damaged_table_that_would_answer_it(tmp_path, options, how):
    repo = hhg.Repository(tmp_path)
    table = hhg.build_table(SPEC, 300, repo, **options)
    harm(repo._store, [path for path in paths(repo, "tables") if "values/c" in path][-1], how)
    request = repo.request(SPEC, 100)
    assert request.status()["state"] == "queued"
    work_off(repo)
    assert request.wait(0).name == table.name and set(repo.verify().values()) == {None}
    harm(repo._store, [path for path in paths(repo, "tables") if "values/c" in path][-1], how)
    assert "file it again" in request.status()["reason"]


@pytest.mark.parametrize("how", ["emptied", "truncated", "flipped"])
def test_verify_finds_a_damaged_index_and_a_publication_mends_it(tmp_path, how, capsys):
    repo = hhg.Repository(tmp_path)
    hhg.build_table(SPEC, 100, repo)
    repo.write_index()
    harm(repo._store, "index.json", how)
    assert main(["verify", "--repo", str(tmp_path)]) == 1 and "BAD index.json" in capsys.readouterr().out
    hhg.build_table(SPEC, 200, repo)
    assert list(repo.verify().values()) == [None, None]


def test_a_table_says_when_how_and_by_whom_it_was_made(tmp_path, capsys):
    repo, said = hhg.Repository(tmp_path / "repo"), {"author": "Ann <ann>", "note": "for figure 2"}
    request = repo.request(SPEC, 200, **said)
    work_off(repo)
    tables = [
        ("built", request.wait(0)),
        ("built", hhg.build_table(SPEC, 300, repo, **said)),
        ("put from memory", repo.put(reference(50), **said)),
        (
            "imported from R",
            hhg.import_r(DATA / "r_tables" / "adp_with_replicates.RData", repository=repo, **said),
        ),
    ]
    repo.copy(copy := hhg.Repository(tmp_path / "copy"))
    for how, table in tables:
        made = dict(copy.get(table.name).made)
        age = datetime.datetime.now(datetime.UTC) - datetime.datetime.fromisoformat(made.pop("when"))
        assert made == {"how": how, "version": hhg.__version__, **said} and age.days == 0
    flags = ["ksample", "--sizes", "9,9", "--replicates", "50", "--repo", repo.url]
    assert main(["build", *flags, "--note", "a trial"]) == main(["show", "ksample-n18", *flags[-2:]]) == 0
    assert "a trial" in capsys.readouterr().out
    with pytest.raises(hhg.InputError, match="one line of text"):
        repo.put(reference(50), note="two\nlines")
