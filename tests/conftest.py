import gc
import json
import os
from collections import OrderedDict
from pathlib import Path

import pytest

import hhg
from hhg_core.kernels.jit import Brief
from tests.servers import SeaweedFS, local_cluster

TESTS = Path(__file__).parent
DATA = TESTS / "data"
REAL_DATA = Path(os.environ.get("HHG_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

for name in [name for name in os.environ if name.lower().endswith("_proxy")]:  # Every server is on loopback.
    del os.environ[name]

gc.set_threshold(50_000)  # Numba makes so many objects that collecting them slows its compiler.
Brief.seconds_left = 0  # So that the tests check compiled kernels, whatever is cached; but see test_brief.py.


@pytest.hookimpl(tryfirst=True)  # Before `-m` chooses.
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(TESTS / "deploy"):
            item.add_marker("slow")


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    """No test sees the user's tables or credentials, or asks a cloud metadata service for any."""
    cache = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("HHG_CACHE_DIR", str(cache))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.delenv("HHG_REPOSITORY", raising=False)
    monkeypatch.delenv("HHG_IF_MISSING", raising=False)
    return cache


@pytest.fixture
def forget_nulls(monkeypatch):
    """A function that empties this process's memory of the nulls that it made on the spot."""

    def forget():
        monkeypatch.setattr("hhg_core.nulls.memory._kept", OrderedDict())
        monkeypatch.setattr("hhg_core.nulls.memory._total", 0)

    return forget


@pytest.fixture(scope="session")
def r_values():
    """Generated inputs, with the outputs of R HHG 2.3.7."""
    return json.loads((DATA / "r_values.json").read_text())


@pytest.fixture
def real_data():
    """The folder with yeast_hughes.csv and penguins_raw.csv, which the project does not ship."""
    if not (REAL_DATA / "yeast_hughes.csv").exists():
        pytest.skip("set HHG_TEST_DATA to the folder of the real data sets")
    return REAL_DATA


@pytest.fixture(scope="session")
def s3():
    with SeaweedFS() as server:
        yield server


@pytest.fixture(scope="session")
def cluster_client():
    with local_cluster() as client:
        yield client


@pytest.fixture(params=["disk", "s3"])
def repo(request, tmp_path):
    """An empty repository of each main kind."""
    if request.param == "disk":
        return hhg.Repository(tmp_path / "repo")
    server = request.getfixturevalue("s3")
    return hhg.Repository(server.new_url(), server.options)
