"""A store, a scheduler, two workers and a driver, each on a host of its own, with Dask over TLS."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.commits import environment
from hhg_dask.executors.cluster import connected
from tests.servers import SeaweedFS, is_listening, wait_for
from trials.network import ROOT, Network, Process

WORKERS = ("worker1", "worker2")
NO_DASHBOARD = ("--no-dashboard", "--dashboard-address=127.0.0.1:0")
# The loop that docs/deploy.md gives for a home-made cluster.
_RESTARTING = ("sh", "-c", 'while true; do "$@"; sleep 5; done', "sh")


def tls_flags(tls: Path | str, role: str) -> list[str]:
    return [f"--tls-ca-file={tls}/ca.pem", f"--tls-cert={tls}/{role}.pem", f"--tls-key={tls}/{role}.key"]


def store_on(network: Network) -> SeaweedFS:
    return SeaweedFS(network["store"].address, network["store"].launcher)


class Cluster:
    """Its processes import the library that is in the folder `library`."""

    def __init__(self, network: Network, store: SeaweedFS, tls: Path, library: Path = ROOT) -> None:
        self._network, self._tls = network, tls
        self._options = {"env": environment(library) | store.environment, "cwd": os.environ["TMPDIR"]}
        self.address = f"tls://{network['scheduler'].address}:8786"

    @contextlib.contextmanager
    def running(self) -> Iterator["Cluster"]:
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._dask("scheduler", "scheduler", "--port=8786", "--protocol=tls"))
            for name in WORKERS:
                flags = (self.address, "--nthreads=1", "--death-timeout=60")
                stack.enter_context(self._dask(name, "worker", *flags, launcher=_RESTARTING))
            wait_for(lambda: is_listening(8786, self._network["scheduler"].address), pause=0.5)
            files = (str(self._tls / name) for name in ("ca.pem", "client.pem", "client.key"))
            self.client = stack.enter_context(connected(self.address, *files))
            wait_for(lambda: all(map(self.worker_on, WORKERS)), pause=0.5)
            yield self

    def _dask(self, name: str, role: str, *flags: str, launcher: tuple[str, ...] = ()) -> Process:
        host = self._network[name]
        command = (sys.executable, "-m", "dask", role, *flags, f"--host={host.address}", *NO_DASHBOARD)
        return host.start(*launcher, *command, *tls_flags(self._tls, role), **self._options)

    def worker_on(self, name: str) -> str | None:
        """The address of the worker that the scheduler has on this host."""
        prefix = f"tls://{self._network[name].address}:"
        return next((address for address in self.client.nthreads() if address.startswith(prefix)), None)

    def build(self, *flags: Any) -> Process:
        command = (sys.executable, "-m", "hhg", "build", *flags, f"--scheduler={self.address}")
        return self._network["driver"].start(*command, *tls_flags(self._tls, "client"), **self._options)
