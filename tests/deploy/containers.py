"""The commands of deploy/'s containers, run as local processes.

Only host names, ports and paths change: to 127.0.0.1, free ports and a temporary folder a container.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import tempfile
import urllib.request
from pathlib import Path

import psutil

from tests.servers import BIN, free_ports, wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"
_PATH = re.compile(r"(?<![\w/.])/(tmp|var/tmp|data|run/secrets|etc/hhg)\b")
_HOST = re.compile(r"(?:(?<=--host=)|(?<=://))(?:scheduler|s3)(?=:\d|$)|0\.0\.0\.0")
_PORT = re.compile(r"(?:(?<=127\.0\.0\.1:)|(?<=port=)|(?<=port\.grpc=))[1-9]\d+")
_BETWEEN_CONTAINERS = (8333, 8786)
_PROBED = (8333, 8787, 9464)


def image_instructions(target):
    """The Dockerfile's (instruction, rest) pairs of one stage."""
    stages = re.split(r"^FROM \S+ AS (\S+)\n", (DEPLOY / "Dockerfile").read_text(), flags=re.MULTILINE)
    text = dict(zip(stages[1::2], stages[2::2], strict=True))[target]
    return re.findall(r"^([A-Z]+) (.*)", text, re.MULTILINE)


def image_environment(target):
    settings = dict(rest.split("=", 1) for name, rest in image_instructions(target) if name == "ENV")
    settings.pop("PATH", None)
    return settings


class Container:
    def __init__(self, host, name, target, environment, files):
        self.name, self.root, self._host = name, host.folder / name, host
        self.process, self._ports = None, dict(host.ports)
        for folder in ("tmp", "data"):
            (self.root / folder).mkdir(parents=True)
        if name == "worker":
            (self.root / "tmp" / "numba").symlink_to(host.kernels)
        for path, source in files.items():
            Path(self.local(path)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, self.local(path))
        given = {"TMPDIR": "/tmp", **image_environment(target), **environment}
        self.environment = {
            "PATH": f"{BIN}{os.pathsep}{os.defpath}",
            "HOME": str(self.root / "absent"),
            "HOSTNAME": "127.0.0.1",
            "AWS_EC2_METADATA_DISABLED": "true",
            **{name: self.local(value) for name, value in given.items()},
        }

    def port(self, number):
        if number not in self._ports:
            self._ports[number] = self._host.spare_ports.pop()
        return self._ports[number]

    def local(self, text):
        text = _HOST.sub("127.0.0.1", text)
        text = _PORT.sub(lambda match: str(self.port(int(match[0]))), text)
        return _PATH.sub(lambda match: f"{self.root}{match[0]}", text)

    def start(self, command):
        with (self.root / "log").open("wb") as log:
            self.process = subprocess.Popen(
                list(map(self.local, command)),
                env=self.environment,
                cwd=self.root,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def run(self, *command):
        """As `docker exec` does."""
        options = {"env": self.environment, "cwd": self.root, "capture_output": True, "text": True}
        return subprocess.run(list(map(self.local, command)), **options, timeout=300)

    def answers(self, port, path):
        with contextlib.suppress(OSError):
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"http://127.0.0.1:{self.port(port)}{path}", timeout=10):
                return True
        return False

    def wait_until(self, probe):
        def passes():
            assert self.process.poll() is None, self.log
            # A probe may cost a process, so it waits until there is something to ask.
            return any(number in _PROBED for _, number in self.listeners()) and probe()

        wait_for(passes, pause=0.3)

    @property
    def log(self):
        return (self.root / "log").read_text()

    @property
    def has_kernels(self):
        return any(Path(self.environment["NUMBA_CACHE_DIR"]).rglob("*.nbc"))

    def listeners(self):
        """Each (address, port) that it listens on, with the port as the deployment names it, if it does."""
        named = {local: number for number, local in self._ports.items()}
        main = psutil.Process(self.process.pid)
        connections = []
        for process in (main, *main.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                connections += process.net_connections("tcp")
        return {(c.laddr.ip, named.get(c.laddr.port)) for c in connections if c.status == psutil.CONN_LISTEN}

    def kill(self):
        if self.process:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)  # The group made above: a nanny and its worker.
            self.process.wait()
            for number in set(self._ports.values()) - set(
                self._host.ports.values()
            ):  # No flag moves these out of /tmp.
                for path in Path("/tmp").glob(f"seaweedfs-*-grpc-{number}.sock"):
                    path.unlink()


class Host:
    """Stands in for the engine: it holds the containers' folders and ports, and ends their processes."""

    def __init__(self, kernels):
        self.kernels = kernels
        self.folder = Path(tempfile.mkdtemp(prefix="deploy"))  # Short: it holds Unix sockets.
        self.containers, self.spare_ports = {}, free_ports(24)
        self.ports = {number: self.spare_ports.pop() for number in _BETWEEN_CONTAINERS}

    def create(self, name, target, environment, files):
        self.containers[name] = Container(self, name, target, environment, files)
        return self.containers[name]

    def __getitem__(self, name):
        return self.containers[name]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for container in self.containers.values():
            container.kill()
        shutil.rmtree(self.folder, ignore_errors=True)
