"""`hhg serve`."""

import argparse
import contextlib
import logging
import os
import signal
import threading
import time
from typing import Any

from hhg._cli import flags

_SHUTDOWN_SECONDS = 20


def register(commands: Any) -> None:
    parser = flags.add_command(commands, "serve", run, "work off the repository's requests until SIGTERM")
    add = parser.add_argument
    add(
        "--max-core-hours",
        type=flags.positive,
        default=100.0,
        metavar="HOURS",
        help="a request's limit (100)",
    )
    add("--max-staging-gb", type=flags.positive, default=50.0, metavar="GB", help="a request's limit (50)")
    add("--parallel", type=int, default=2, metavar="COUNT", help="requests worked on at once (2)")
    add(
        "--lease", type=flags.positive, default=60.0, metavar="SECONDS", help="silence before a takeover (60)"
    )
    add("--poll", type=flags.positive, default=2.0, metavar="SECONDS", help="between looks at the queue (2)")
    add("--until-idle", action="store_true", help="leave when no request is open")
    add("--http-port", type=int, metavar="PORT", help="serve /healthz and /metrics")
    add("--http-host", default="127.0.0.1", metavar="ADDRESS", help="where to serve them (127.0.0.1)")
    flags.add_cluster_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    stop = threading.Event()

    def shut_down() -> None:
        stop.set()
        time.sleep(_SHUTDOWN_SECONDS)
        # Something waits for a frozen store or cluster. Leases end by themselves, and blocks are whole.
        logging.getLogger("hhg").warning("not done after %d s; leaving all the same", _SHUTDOWN_SECONDS)
        os._exit(0)

    for number in (signal.SIGTERM, signal.SIGINT):
        # From another thread: setting an event inside a handler can deadlock with the wait it interrupts.
        signal.signal(number, lambda *_: threading.Thread(target=shut_down, daemon=True).start())

    from hhg_core.options import check_int
    from hhg_dask.executors import choose_executor
    from hhg_dask.service.loop import Service
    from hhg_dask.service.monitoring import endpoint

    logger, handler = logging.getLogger("hhg"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    with contextlib.ExitStack() as stack:
        service = Service(
            flags.repository_of(arguments),
            choose_executor(stack.enter_context(flags.client_of(arguments)), arguments.threads),
            max_core_hours=arguments.max_core_hours,
            max_staging_bytes=arguments.max_staging_gb * 1e9,
            lease_seconds=arguments.lease,
            poll_seconds=arguments.poll,
            parallel=check_int("--parallel", arguments.parallel, 1),
        )
        if arguments.http_port is not None:
            port = stack.enter_context(endpoint(service.metrics, arguments.http_host, arguments.http_port))
            logger.info("health and metrics are at http://%s:%d", arguments.http_host, port)
        service.run(stop, until_idle=arguments.until_idle)
