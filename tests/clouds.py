"""Emulators of Google's and Azure's stores, and a relay that misbehaves on demand. All on 127.0.0.1."""

import base64
import contextlib
import http.client
import json
import os
import socketserver
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import pytest

from tests.servers import BIN, free_ports, is_listening, running, wait_for

AZURITE = BIN.parent / "azurite" / "node_modules" / ".bin" / "azurite-blob"
AZURE_KEY = base64.b64encode(b"azure-secret-0123456789").decode()
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def google_options(port):
    return {"endpoint_url": f"http://127.0.0.1:{port}", "token": "anon", "project": "test"}


def azure_options(port, key=AZURE_KEY):
    account = f"DefaultEndpointsProtocol=http;AccountName=tester;AccountKey={key}"
    return {"connection_string": f"{account};BlobEndpoint=http://127.0.0.1:{port}/tester;"}


@contextlib.contextmanager
def google(folder):
    """The port of a server with the bucket "lab"."""
    (port,) = free_ports(1)
    flags = ["--host", "127.0.0.1", "--port", port, "--in-memory", "--default-bucket", "lab", "--quiet"]
    with running([BIN / "gcp-storage-emulator", "start", *flags], cwd=folder, **QUIET):
        wait_for(lambda: is_listening(port))
        yield port


@contextlib.contextmanager
def azure(folder):
    from azure.storage.blob import BlobServiceClient

    if not AZURITE.exists():
        pytest.skip("Azurite is not installed; 'make azurite' does that, with npm")
    (port,) = free_ports(1)
    flags = ["--blobHost", "127.0.0.1", "--blobPort", port, "--inMemoryPersistence", "--silent"]
    command = [AZURITE, *flags, "--disableTelemetry", "--skipApiVersionCheck"]
    with running(command, cwd=folder, env=os.environ | {"AZURITE_ACCOUNTS": f"tester:{AZURE_KEY}"}, **QUIET):
        wait_for(lambda: is_listening(port))
        BlobServiceClient.from_connection_string(azure_options(port)["connection_string"]).create_container(
            "lab"
        )
        yield port


@contextlib.contextmanager
def tls_greetings():
    """The port of a server that hangs up on each TLS client, and the first record that each one sent."""
    greetings = []

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            header = self.rfile.read(5)
            greetings.append(self.rfile.read(int.from_bytes(header[3:])))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address[1], greetings
        finally:
            server.shutdown()


class Seen(NamedTuple):
    method: str
    path: str
    headers: dict
    body: bytes
    time: float

    @property
    def operation(self):
        """Of S3: the method, or LIST."""
        return "LIST" if "list-type=2" in self.path else self.method


class Fault(NamedTuple):
    status: int | None
    """None stays silent."""
    code: str = "Injected"
    is_applied: bool = False


class Relay(ThreadingHTTPServer):
    """Passes requests on to a port, unless `fault` returns a Fault for them. Also an HTTP proxy."""

    def __init__(self, upstream):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.upstream, self.port, self.seen, self.closing = upstream, self.server_port, [], threading.Event()
        self.fault = lambda request: None
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def once(self, condition, fault):
        left = [fault]
        self.fault = lambda request: left.pop() if left and condition(request) else None
        return left

    def handle_error(self, *_):
        """Clients hang up on a silent server."""

    def server_close(self):
        self.closing.set()
        self.shutdown()
        super().server_close()


@contextlib.contextmanager
def relayed_s3(server):
    """The options that reach an S3 server through a relay, and that relay."""
    with Relay(server.port) as relay:
        yield server.options | {"endpoint_url": f"http://127.0.0.1:{relay.port}"}, relay


class _Handler(BaseHTTPRequestHandler):
    protocol_version, wbufsize = "HTTP/1.1", -1

    def handle_expect_100(self):
        super().handle_expect_100()
        self.wfile.flush()
        return True

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        path = urlsplit(self.path)._replace(scheme="", netloc="").geturl()
        self.server.seen.append(
            seen := Seen(self.command, unquote(path), dict(self.headers), body, time.monotonic())
        )
        fault = self.server.fault(seen)
        if fault and fault.status is None:
            self.close_connection = self.server.closing.wait()
            return
        if not fault or fault.is_applied:
            with contextlib.closing(
                http.client.HTTPConnection("127.0.0.1", self.server.upstream)
            ) as upstream:
                upstream.request(
                    self.command, path, body, {k: v for k, v in self.headers.items() if k != "Expect"}
                )
                answer = upstream.getresponse()
                status, headers, content = answer.status, dict(answer.headers), answer.read()
        if fault:
            status, headers = fault.status, {"x-ms-error-code": fault.code, "Content-Type": "application/xml"}
            content = f"<Error><Code>{fault.code}</Code><Message>no</Message></Error>".encode()
            if "/storage/v1" in path:
                content = json.dumps({"error": {"code": status, "message": "no"}}).encode()
        if self.command != "HEAD" or fault:
            headers["Content-Length"] = len(content)
        self.send_response_only(status)
        for name, value in {name.lower(): value for name, value in headers.items()}.items():
            if name not in ("transfer-encoding", "connection"):
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def log_message(self, *_):
        pass
