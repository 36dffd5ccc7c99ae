"""A whole `hhg build`, start-up, ranking and storing included, against the bare kernel's rate."""

import argparse
import contextlib
import os
import statistics
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psutil

import hhg
from benchmarks.measure import alternate, hardware, peak_bytes, peak_memory, seconds_of
from tests.servers import BIN, SeaweedFS, local_cluster, s3_requests

CORES = 2


def kernel_seconds(spec: "hhg.Spec") -> list[list[float]]:
    """For a replicate on one core: with the other idle, and with the same kernel on both."""
    count = round(0.5 / spec.cost.seconds)

    def timer(threads: int) -> float:
        with ThreadPoolExecutor(threads) as pool:
            return seconds_of(lambda: list(pool.map(partial(hhg.simulate, spec), [count] * threads))) / count

    return alternate([partial(timer, 1), partial(timer, CORES)], 5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cluster", action="store_true", help="two worker processes and S3, not threads")
    parser.add_argument("--replicates", type=float, nargs="+", default=[1e6])
    parser.add_argument("--n", type=int, default=1000)
    parser.add_argument("--n-atoms", type=int)
    parser.add_argument("--worker-memory", default="2GB", help="the limit by which a worker spills")
    arguments = parser.parse_args()
    spec = hhg.IndependenceSpec(arguments.n, n_atoms=arguments.n_atoms)
    print(f"{hardware()}\n{spec}")
    with contextlib.ExitStack() as stack:
        os.environ["HHG_CACHE_DIR"] = stack.enter_context(tempfile.TemporaryDirectory())
        repo, where = hhg.Repository(), ["--threads", CORES]
        if arguments.cluster:
            server = stack.enter_context(SeaweedFS())
            os.environ.update(server.environment)
            repo = hhg.Repository(server.new_url())
            client = stack.enter_context(local_cluster(0, quiet=False))
            client.cluster.new_spec["options"]["memory_limit"] = arguments.worker_memory
            client.cluster.scale(CORES)
            client.wait_for_workers(CORES)
            where = ["--scheduler", client.scheduler.address]

        def build(count: int, *flags: object) -> None:
            command = [BIN / "hhg", "build", "independence", "--n", spec.n, "--n-atoms", spec.n_atoms]
            command += ["--replicates", count, "--repo", repo.url, *where, *flags]
            subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)

        build(200, "--task-size", 20)  # Compiles, on every worker.
        first = None
        for count in map(int, arguments.replicates):
            before = kernel_seconds(spec)
            with peak_memory() as peaks:
                seconds = seconds_of(partial(build, count))
            alone, both = (
                statistics.median(a + b) for a, b in zip(before, kernel_seconds(spec), strict=True)
            )
            each = CORES * seconds / count
            first = first or each
            print(
                f"{count:,} replicates: {seconds:.1f} s, or {1e6 * each:.1f} core-µs each, "
                f"{each / first:.2f} times as much as in the first build. Bare kernel: "
                f"{1e6 * alone:.1f} µs alone ({alone / each:.0%}), {1e6 * both:.1f} µs on both cores "
                f"({both / each:.0%}). Largest process {max(peaks.values()) / 1e6:,.0f} MB. "
                f"Table {repo.list()[-1]['bytes'] / 1e6:.2f} MB.",
                flush=True,
            )
        if arguments.cluster:
            with s3_requests() as sent:
                seconds = seconds_of(partial(hhg.Repository(repo.url).get, spec))
            print(f"A cold lookup: {len(sent)} requests, {seconds:.2f} s.")
            print(f"The S3 server's peak: {peak_bytes(psutil.Process(server.process.pid)) / 1e6:,.0f} MB.")


if __name__ == "__main__":
    main()
