"""A lab upgrades one member at a time: the released code itself, on a repository of today's."""

import json
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest

import hhg
from benchmarks.commits import ROOT, checkout, environment
from hhg_dask.builds import tails
from hhg_dask.builds.job import Job
from tests.naive import assert_same_table
from tests.promises import repository, studies
from tests.servers import web_server
from tests.tables import SPEC, assert_same_tail, blocks, paths, reference, reference_tail, reopened, work_off

pytestmark = pytest.mark.slow

RELEASES = {"0.1.0": "9525eda", "0.2.0": "010bffe", "0.3.0": "7331cff"}
MARGINS = hhg.MarginSpec([(30, 20, 10), (10, 15, 25)], [(35, 25), (20, 30)], ordered="x")
OLD_MEMBER = """
import contextlib, io, json, sys
import numpy as np
import hhg
from hhg._cli.main import main

url, options, site, copy = sys.argv[1], json.loads(sys.argv[2]), sys.argv[3], sys.argv[4]
repo, spec = hhg.Repository(url, options), hhg.KSampleSpec((20, 30), n_atoms=10, m_max=4)
flags = ["--repo", url, *(f"--storage-option={key}={value}" for key, value in options.items())]
with contextlib.redirect_stdout(io.StringIO()):
    statuses = [main([*words, *flags]) for words in (["list"], ["status"], ["clean", "--older-than", "0"])]
repo.clean(0)
found = {"version": hhg.__version__, "statuses": statuses, "listed": [each["name"] for each in repo.list()]}
found["pvalues"] = [each.get(spec).lookup(np.full(3, 9.0)).pvalue for each in (repo, hhg.Repository(site))]
found["copied"] = repo.copy(copy, [repo.get(spec).name])
repo.write_index()
print(json.dumps(found))
"""
MEMBER_WITH_TAILS = """
import contextlib, io, json, sys
import hhg
from hhg._cli.main import main

folder, site, copy, rows = sys.argv[1], sys.argv[2], sys.argv[3], json.loads(sys.argv[4])
repo = hhg.Repository(folder)
commands = ["list"], ["status"], ["verify"], ["serve", "--until-idle", "--poll", "0.05"], ["clean"], ["index"]
with contextlib.redirect_stdout(io.StringIO()):
    statuses = [main([*words, "--repo", folder]) for words in commands]
pvalues = [
    [each.get(name).lookup(row).pvalue for name, row in rows.items()] for each in (repo, hhg.Repository(site))
]
repo.copy(copy)
repo.request(hhg.MarginSpec([(9, 4), (5, 8)], [(6, 7), (10, 3)]), 50, min_pvalue=1e-4, n_islands=8)
print(json.dumps({"version": hhg.__version__, "statuses": statuses, "pvalues": pvalues}))
"""
MEMBER_WITH_DESIGNS = """
import contextlib, io, json, pickle, sys
import hhg
from hhg._cli.main import main

folder, (uses, options) = sys.argv[1], pickle.load(sys.stdin.buffer)
results = [
    getattr(hhg, test)(x, y, **design, **options, repository=folder, if_missing="raise")
    for test, x, y, design in uses
]
commands = ["list"], ["verify"], ["serve", "--until-idle", "--poll", "0.05"], ["clean"], ["index"]
with contextlib.redirect_stdout(io.StringIO()):
    statuses = [main([*words, "--repo", folder]) for words in commands]
found = [[result.table.name, result.pvalue] for result in results]
print(json.dumps({"version": hhg.__version__, "statuses": statuses, "found": found}))
"""
KILLED_BUILDER = """
import os, signal, sys
import hhg
from hhg_storage.stores.store import Store

if hhg.__version__ != "0.2.0":
    from hhg_dask.builds import driver
    driver.UNSAVED_SECONDS = 0  # Or so short a build stores no blocks.

spec, write, written = hhg.KSampleSpec((20, 30), n_atoms=10, m_max=4), Store.write, []
options = {"threads": 1, "task_size": 100, "min_pvalue": 1e-5, "n_islands": 8}
table = hhg.build_table(spec, 700, sys.argv[1], **options)

def write_a_few(store, path, *data, **options):
    write(store, path, *data, **options)
    written.append(path)
    if sum(sys.argv[3] in path for path in written) == 3:
        os.kill(os.getpid(), signal.SIGKILL)

Store.write = write_a_few
hhg.build_table(spec, 700, sys.argv[2], **options)
"""


@pytest.fixture(scope="module")
def released(version):
    """The environment in which Python imports the release."""
    commit = RELEASES[version]
    if subprocess.run(["git", "cat-file", "-e", commit], cwd=ROOT).returncode:
        pytest.skip(f"this checkout's history lacks the release, {commit}")
    with checkout(commit) as folder:
        yield environment(folder)


@pytest.mark.parametrize("version", ["0.1.0"], scope="module")
def test_the_release_lists_uses_and_cleans_a_repository_with_tails_and_margins(released, repo, tmp_path):
    tables = [hhg.build_table(spec, 300, repo, min_pvalue=1e-5, n_islands=8) for spec in (SPEC, MARGINS)]
    repo.request(SPEC, 300, min_pvalue=1e-9)
    repo.request(MARGINS, 900)
    repo.copy(site := hhg.Repository(tmp_path / "site"))
    site.write_index()
    before = paths(repo, "tables") + paths(repo, "requests")
    with web_server(tmp_path / "site") as url:
        arguments = [repo.url, json.dumps(repo._store._options), url, tmp_path / "copy"]
        command = [sys.executable, "-c", OLD_MEMBER, *arguments]
        found = json.loads(subprocess.check_output(command, env=released, cwd=tmp_path))
    plain = [table.with_tail(None) for table in tables]
    assert found == {
        "version": "0.1.0",
        "statuses": [0, 0, 0],
        "listed": [table.name for table in plain],
        "pvalues": [plain[0].lookup(np.full(3, 9.0)).pvalue] * 2,
        "copied": [plain[0].name],
    }
    assert paths(repo, "tables") + paths(repo, "requests") == before
    for table in tables:
        assert_same_tail(reopened(repo).get(table.spec).tail, table.tail)


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0"], scope="module")
def test_the_release_verifies_uses_and_serves_tails_and_margins(version, released, tmp_path):
    repo, ended = hhg.Repository(tmp_path / "repo"), hhg.KSampleSpec((7, 8), m_max=3)
    specs = SPEC, ended, MARGINS, hhg.MarginSpec((40, 35, 35), (55, 55), ordered="x")
    tables = hhg.build_tables(specs, 300, repo, min_pvalue=1e-5, n_islands=8)
    assert tables[1].tail.is_complete
    rows = {table.name: table.tail.thresholds[-2].tolist() for table in tables}
    request = repo.request(SPEC, 400, min_pvalue=1e-6, n_islands=8)
    repo.write_index()
    with web_server(tmp_path / "repo") as url:
        command = [
            sys.executable,
            "-c",
            MEMBER_WITH_TAILS,
            repo.url,
            url,
            tmp_path / "copy",
            json.dumps(rows),
        ]
        found = json.loads(subprocess.check_output(command, env=released, cwd=tmp_path))
    results = [table.lookup(rows[table.name]) for table in tables]
    assert all(result.from_tail for result in results)
    assert found == {
        "version": version,
        "statuses": [0] * 6,
        "pvalues": [[result.pvalue for result in results]] * 2,
    }
    served = request.wait(0)
    assert served.values == pytest.approx(reference(400).values, rel=1e-10)
    assert served.tail.pvalues == pytest.approx(reference_tail(6).pvalues, rel=1e-10, abs=0)
    assert hhg.Repository(tmp_path / "copy").verify() == reopened(repo).verify()
    work_off(repo)
    assert [each["state"] for each in repo.status()] == ["done"] * 2
    assert set(reopened(repo).verify().values()) == {None}


@pytest.mark.filterwarnings("ignore::hhg.HHGWarning")
@pytest.mark.parametrize("version", ["0.3.0"], scope="module")
def test_the_release_finds_verifies_and_serves_tables_of_designs(version, released, tmp_path):
    repo = hhg.Repository(tmp_path / "repo")
    names = repository.add_designs(repo.url)
    expected = [
        [names[use], test(x, y, **design, table=repo.get(names[use])).pvalue]
        for use, (test, x, y, design) in studies.USES.items()
    ]
    uses = [(test.__name__, *given) for test, *given in studies.USES.values()]
    sent = pickle.dumps((uses, studies.SMALL | {"n_replicates": 299}))
    command = [sys.executable, "-c", MEMBER_WITH_DESIGNS, repo.url]
    found = json.loads(subprocess.check_output(command, input=sent, env=released, cwd=tmp_path))
    assert found == {"version": version, "statuses": [0] * 5, "found": expected}
    repo = reopened(repo)
    assert [each["state"] for each in repo.status()] == ["done"] * len(repository.EXTENDED)
    assert set(repo.verify().values()) == {None}
    for use in repository.EXTENDED:
        spec = repo.get(names[use]).spec
        assert repo.get(spec).values == pytest.approx(reference(400, spec).values, rel=1e-10)


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0"], scope="module")
@pytest.mark.parametrize(("killed_after", "left"), [(".block", (4, 8)), ("island-", (0, 5))])
def test_a_build_that_the_release_left_unfinished_goes_on(
    released, killed_after, left, tmp_path, monkeypatch
):
    whole, repo = (hhg.Repository(tmp_path / name) for name in ("whole", "killed"))
    command = [sys.executable, "-c", KILLED_BUILDER, whole.url, repo.url, killed_after]
    assert subprocess.run(command, env=released, cwd=tmp_path).returncode == -signal.SIGKILL
    simulated, islands, rows, island = [], [], Job.rows, tails.island
    monkeypatch.setattr(Job, "rows", lambda *given: simulated.append(given) or rows(*given))
    monkeypatch.setattr(tails, "island", lambda *given: islands.append(given) or island(*given))
    table = hhg.build_table(SPEC, 700, repo, task_size=100, min_pvalue=1e-5, n_islands=8)
    assert (len(simulated), len(islands)) == left and not blocks(repo)
    assert_same_table(table, whole.get(SPEC))
    assert_same_tail(table.tail, whole.get(SPEC).tail)
