"""A whole build, ranking and storing included, against the bare kernel's rate on one core."""

import argparse
import contextlib
import os
import statistics
import tempfile
import time
from functools import partial
from unittest import mock

import hhg
from benchmarks.measure import hardware, peak_memory, seconds_of
from tests.servers import SeaweedFS, local_cluster, s3_requests

CORES = 2


def kernel_seconds(spec: "hhg.Spec") -> list[float]:
    count = round(1 / spec.cost.seconds)
    return [seconds_of(partial(hhg.simulate, spec, count)) / count for _ in range(7)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cluster", action="store_true", help="two worker processes and S3, not threads and disk"
    )
    parser.add_argument("--replicates", type=float, nargs="+", default=[1e6])
    parser.add_argument("--n", type=int, default=1000)
    parser.add_argument("--n-atoms", type=int)
    arguments = parser.parse_args()
    spec = hhg.IndependenceSpec(arguments.n, n_atoms=arguments.n_atoms)
    print(f"{hardware()}\n{spec}")
    with contextlib.ExitStack() as stack:
        url, options, where = stack.enter_context(tempfile.TemporaryDirectory()), {}, {"threads": CORES}
        if arguments.cluster:
            server = stack.enter_context(SeaweedFS())
            url, options, where = (
                server.new_url(),
                server.options,
                {"client": stack.enter_context(local_cluster(CORES))},
            )
        repo = hhg.Repository(url, options)
        hhg.build_table(spec, 200, repo, task_size=20, progress=False, **where)  # Compiles, on every worker.
        for count in map(int, arguments.replicates):
            kernel = kernel_seconds(spec)
            with peak_memory() as peaks:
                start = time.perf_counter()
                hhg.build_table(spec, count, repo, progress=False, **where)
                seconds = time.perf_counter() - start
            each = statistics.median(kernel + kernel_seconds(spec))
            print(
                f"{count:,} replicates: {seconds:.1f} s, {1e6 * seconds / count:.1f} µs each; "
                f"kernel {1e6 * each:.1f} µs on one core, "
                f"so {count * each / CORES / seconds:.0%} of twice its rate; "
                f"largest process {max(peaks.values()) / 1e6:,.0f} MB; "
                f"table {repo.list()[-1]['bytes'] / 1e6:.2f} MB",
                flush=True,
            )
        if arguments.cluster:
            with (
                s3_requests() as sent,
                tempfile.TemporaryDirectory() as cache,
                mock.patch.dict(os.environ, HHG_CACHE_DIR=cache),
            ):
                seconds = seconds_of(lambda: hhg.Repository(url, options).get(spec))
            print(f"a cold lookup: {len(sent)} requests, {seconds:.2f} s")


if __name__ == "__main__":
    main()
