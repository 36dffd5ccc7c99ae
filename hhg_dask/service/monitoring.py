"""The service's health and Prometheus endpoint."""

import contextlib
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Counter, Gauge, generate_latest

from hhg_core.errors import InputError


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self.problem: str | None = "starting"
        self.open = Gauge("hhg_requests_open", "Requests that are queued or running", registry=registry)
        self.running = Gauge("hhg_requests_running", "Requests that this service works on", registry=registry)
        self.ended = Counter(
            "hhg_requests_ended", "Requests that this service ended", ["state"], registry=registry
        )
        self.replicates = Counter(
            "hhg_replicates", "Replicates that this service simulated", registry=registry
        )
        healthy = Gauge(
            "hhg_healthy", "1 if the store and the cluster answer, and work progresses", registry=registry
        )
        healthy.set_function(lambda: self.problem is None)
        for state in ("done", "failed"):
            self.ended.labels(state)


@contextlib.contextmanager
def endpoint(metrics: Metrics, host: str, port: int) -> Iterator[int]:
    """Serve /healthz and /metrics, and yield the port."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, kind, body = 404, "text/plain", b"see /healthz and /metrics\n"
            if self.path == "/metrics":
                status, kind, body = 200, CONTENT_TYPE_LATEST, generate_latest(metrics.registry)
            elif self.path == "/healthz":
                status, body = 503 if metrics.problem else 200, f"{metrics.problem or 'ok'}\n".encode()
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            """Probes would drown the service's log."""

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {host}:{port}: {error}; choose another address") from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()
