"""Real servers and processes for tests and benchmarks, all on 127.0.0.1."""

import contextlib
import json
import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from unittest import mock

import dask
import s3fs
from distributed import Client, LocalCluster

BIN = Path(sys.executable).parent
WRITER = {"key": "test-writer", "secret": "writer-secret-0123456789"}
READER = {"key": "test-reader", "secret": "reader-secret-0123456789"}
# Dask watches itself many times a second, which adds up while a cluster idles through the tests.
QUIET = {
    "distributed.worker.memory.monitor-interval": "5s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
}


def free_ports(count):
    """Ports below the range that the kernel hands to outgoing connections, so they stay free."""
    ports = set()
    while len(ports) < count:
        port = random.SystemRandom().randrange(12_000, 32_000)
        with contextlib.suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            ports.add(port)
    return list(ports)


def wait_for(condition, seconds=120, pause=0.02):
    deadline = time.monotonic() + seconds
    while True:
        asked = time.monotonic()
        if result := condition():
            return result
        assert time.monotonic() < deadline, "gave up waiting"
        # Asking a server without a break would take the core from the work that is waited for.
        time.sleep(max(pause, min(4 * (time.monotonic() - asked), 0.2)))


def is_listening(port, host="127.0.0.1"):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


@contextlib.contextmanager
def running(command, **options):
    process = subprocess.Popen(list(map(str, command)), **options)
    with process:
        try:
            yield process
        finally:
            process.kill()


class SeaweedFS:
    """An S3 server with a writing and a read-only account. It can be killed and started again.

    The trials run it through a `launcher`, in a network namespace that has the address `host`.
    """

    def __init__(self, host="127.0.0.1", launcher=()):
        self._host, self._launcher = host, launcher
        self.folder = Path(tempfile.mkdtemp(prefix="weed"))  # Short: it holds Unix sockets.
        self.process = None
        self._ports = free_ports(8)
        self.port = self._ports[0]
        self.endpoint = f"http://{host}:{self.port}"
        self.options = {"endpoint_url": self.endpoint, **WRITER}
        self.read_only = {"endpoint_url": self.endpoint, **READER}
        self.environment = {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": WRITER["key"],
            "AWS_SECRET_ACCESS_KEY": WRITER["secret"],
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        accounts = ((WRITER, ["Admin", "Read", "Write", "List"]), (READER, ["Read", "List"]))
        identities = [
            {
                "name": who["key"],
                "credentials": [{"accessKey": who["key"], "secretKey": who["secret"]}],
                "actions": may,
            }
            for who, may in accounts
        ]
        (self.folder / "s3.json").write_text(json.dumps({"identities": identities}))
        self.fs = s3fs.S3FileSystem(**self.options, use_listings_cache=False)

    def start(self):
        names = [
            f"-{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")
        ]
        command = [
            *self._launcher,
            BIN / "weed",
            "server",
            f"-dir={self.folder}",
            "-ip=127.0.0.1",
            "-ip.bind=127.0.0.1",
            "-master.telemetry=false",
            "-master.electionTimeout=1s",  # Or a restart waits ten seconds for peers that it does not have.
            "-master.volumeSizeLimitMB=64",
            "-volume.max=400",
            "-s3",
            f"-s3.ip.bind={self._host}",
            f"-s3.config={self.folder}/s3.json",
            "-s3.port.iceberg=0",
            "-s3.port.lance=0",
            f"-filer.localSocket={self.folder}/f.sock",
            f"-s3.localSocket={self.folder}/s.sock",
            *(f"{name}={port}" for name, port in zip(names, self._ports, strict=True)),
        ]
        clean = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
        clean["GOMEMLIMIT"] = "1GiB"  # As in deploy/Dockerfile.
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder, env=clean)
        wait_for(self._accepts_writes, pause=0.2)

    def _accepts_writes(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()[-2000:]
        if not is_listening(self.port, self._host):
            return False
        try:
            if not self.fs.exists("lab"):
                self.fs.mkdir("lab")
            self.fs.pipe_file("lab/ready", b"x" * 4096)
        except OSError:
            return False
        return True

    def can_read(self, url):
        try:
            return bool(self.fs.cat_file(url))
        except OSError:
            return False

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def new_url(self):
        return f"s3://lab/{uuid.uuid4().hex[:12]}"

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)
        for port in self._ports:  # No flag moves these out of /tmp.
            for path in Path("/tmp").glob(f"seaweedfs-*-grpc-{port}.sock"):
                path.unlink(missing_ok=True)


@contextlib.contextmanager
def web_server(folder, requests=None):
    """A static file server that cannot list. It notes each path asked for in `requests`."""

    class Handler(SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(403)

        def log_request(self, *_):
            if requests is not None:
                requests.append(self.path)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextlib.contextmanager
def s3_requests():
    """The S3 operations that this process sends while the block runs."""
    from aiobotocore.client import AioBaseClient

    sent, send = [], AioBaseClient._make_api_call

    def note_and_send(client, operation, parameters):
        sent.append(operation)
        return send(client, operation, parameters)

    with mock.patch.object(AioBaseClient, "_make_api_call", note_and_send):
        yield sent


@contextlib.contextmanager
def local_cluster(n_workers=2, quiet=True):
    """A client of worker processes with one thread each."""
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    options = {
        "n_workers": n_workers,
        "threads_per_worker": 1,
        "processes": True,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        dask.config.set({"distributed.worker.profile.enabled": False, **(QUIET if quiet else {})}),
        LocalCluster(**options, **loopback, env={"AWS_EC2_METADATA_DISABLED": "true"}) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
