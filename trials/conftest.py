import os
import socket
import subprocess
from pathlib import Path

import pytest

from trials.network import ROOT, Network


def pytest_sessionstart():
    """The trials listen on made-up addresses and change firewalls, so they run only where that is safe."""
    if "TRIAL" not in os.environ or [name for _, name in socket.if_nameindex()] != ["lo"]:
        raise pytest.UsageError("a trial needs namespaces of its own; start it with make, as in 'make hosts'")
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith(("AWS_", "HHG_", "SLURM_", "SBATCH_")):
            del os.environ[name]
    os.environ |= {"AWS_EC2_METADATA_DISABLED": "true", "HHG_CACHE_DIR": f"{os.environ['TRIAL']}/cache"}


@pytest.fixture(scope="session")
def folder():
    """What `run.sh` made, and deletes."""
    return Path(os.environ["TRIAL"])


@pytest.fixture(scope="session")
def tls(folder):
    subprocess.run([ROOT / "deploy" / "make-certificates.sh", folder / "tls"], check=True)
    return folder / "tls"


@pytest.fixture(scope="session")
def network():
    return Network()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    """The logs are deleted with the trial's folder, so a failure shows their ends."""
    report = yield
    if report.failed:
        for log in sorted(Path(os.environ["TRIAL"], "tmp").rglob("*.log"), key=os.path.getmtime)[-8:]:
            report.sections.append((log.name, log.read_text(errors="replace")[-8000:]))
    return report
