"""A lab upgrades one member at a time: the released code itself, on a repository of today's."""

import json
import subprocess
import sys

import numpy as np
import pytest

import hhg
from benchmarks.commits import ROOT, checkout, environment
from tests.servers import web_server
from tests.tables import SPEC, assert_same_tail, paths, reopened

RELEASE = "9525eda"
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


@pytest.fixture(scope="module")
def released():
    """The environment in which Python imports the release."""
    if subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=ROOT).returncode:
        pytest.skip(f"this checkout's history lacks the release, {RELEASE}")
    with checkout(RELEASE) as folder:
        yield environment(folder)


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
