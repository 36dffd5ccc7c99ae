"""Hosts: a network namespace each, on one bridge in the trial's own namespace, which has no route out."""

import contextlib
import json
import os
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
_SUBNET = "192.0.2"  # Reserved for examples.
HUB = f"{_SUBNET}.1"


def output(*command: Any, **options: Any) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}:\n{done.stdout}{done.stderr}"
    return done.stdout


class Process(subprocess.Popen):
    """One that writes to a log, and is killed with its children at the end of a `with`."""

    def __init__(self, name: str, *command: Any, **options: Any) -> None:
        with tempfile.NamedTemporaryFile(prefix=f"{name}-", suffix=".log", delete=False) as log:
            self._log = Path(log.name)
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            super().__init__(list(map(str, command)), **streams, start_new_session=True, **options)

    @property
    def log(self) -> str:
        return self._log.read_text()

    def __exit__(self, *details: Any) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        super().__exit__(*details)


class Host:
    def __init__(self, name: str, address: str) -> None:
        self.name, self.address, self.launcher = name, address, ("ip", "netns", "exec", name)
        output("ip", "netns", "add", name)
        output("ip", "link", "add", name, "type", "veth", "peer", "name", "eth0", "netns", name)
        output("ip", "link", "set", name, "master", "hub", "up")
        steps = f"address add {address}/24 dev eth0\nlink set eth0 up\nlink set lo up\n"
        output("ip", "-netns", name, "-batch", "-", input=steps)

    def start(self, *command: Any, **options: Any) -> Process:
        return Process(self.name, *self.launcher, *command, **options)

    def limit(self, megabits: int) -> None:
        """Of its link, each way."""
        bucket = ("root", "tbf", "rate", f"{megabits}mbit", "burst", "256kb", "latency", "100ms")
        output("tc", "qdisc", "replace", "dev", self.name, *bucket)
        output(*self.launcher, "tc", "qdisc", "replace", "dev", "eth0", *bucket)

    @property
    def bytes_moved(self) -> int:
        (link,) = json.loads(output("ip", "-json", "-statistics", "link", "show", self.name))
        return link["stats64"]["rx"]["bytes"] + link["stats64"]["tx"]["bytes"]

    @contextlib.contextmanager
    def dropping(self, rule: str) -> Iterator[None]:
        """Packets that fit this rule of nftables vanish on arrival, so that their sender is not told."""
        table = (
            f"table ip cut {{\nchain arriving {{\ntype filter hook input priority 0\n{rule} drop\n}}\n}}\n"
        )
        output(*self.launcher, "nft", "--file", "-", input=table)
        try:
            yield
        finally:
            output(*self.launcher, "nft", "delete", "table", "ip", "cut")

    @contextlib.contextmanager
    def cut_off_from(self, other: "Host") -> Iterator[None]:
        with self.dropping(f"ip saddr {other.address}"), other.dropping(f"ip saddr {self.address}"):
            yield


class Network(dict[str, Host]):
    """Each host is made when it is first named. The trial's own process is at `HUB`."""

    def __init__(self) -> None:
        steps = f"link add hub type bridge\naddress add {HUB}/24 dev hub\nlink set hub up\n"
        output("ip", "-batch", "-", input=steps)

    def __missing__(self, name: str) -> Host:
        self[name] = Host(name, f"{_SUBNET}.{len(self) + 2}")
        return self[name]
