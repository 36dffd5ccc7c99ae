"""Standard tables: their build on a cluster, the time of borrowing, and the share of real tests served."""

import argparse
import itertools
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import hhg
from benchmarks.measure import alternate, hardware, seconds_of
from benchmarks.meters import STEPS, reading
from tests.servers import SeaweedFS, local_cluster

MOST_GROUPS = 6
ONE_TEST = """
import sys, numpy, hhg
x, y = numpy.random.default_rng(0).random((2, 284))
hhg.independence_test(x, y, repository=sys.argv[1], if_missing="borrow", n_replicates=1)
"""
ONE_SCREEN = """
import sys, pandas, hhg
hhg.pairwise(pandas.read_pickle(sys.argv[2]), target="v0", nan_policy="omit", threads=1,
             repository=sys.argv[1], if_missing="borrow", n_replicates=1)
"""


def build(arguments: argparse.Namespace) -> None:
    """On worker processes and SeaweedFS, without tails; then audited, and copied to --repo."""
    narrowed = {"n": arguments.n, "groups": arguments.groups, "tails": False}
    with SeaweedFS() as server, local_cluster(arguments.workers) as client:
        repo = hhg.Repository(server.new_url(), server.options)
        estimates = hhg.build_standard(arguments.replicates, repo, dry_run=True, **narrowed)
        before, driver = client.run(reading), time.process_time()
        wall = seconds_of(partial(hhg.build_standard, arguments.replicates, repo, client=client, **narrowed))
        driver, spent = time.process_time() - driver, Counter[str]()
        for worker, after in client.run(reading).items():
            spent.update({step: after[step] - before[worker].get(step, 0) for step in after})
        stored = server.fs.du(repo.url.removeprefix("s3://"))
        print(f"{len(estimates)} tables, {stored / 1e6:.0f} MB, in {wall:.0f} s; driver's CPU {driver:.0f} s")
        shares = ", ".join(f"{step} {spent[step] / spent['cpu']:.0%}" for step in STEPS)
        print(f"The workers' CPU: {spent['cpu']:.0f} s; {shares}")
        seconds, size = (sum(each[name] for each in estimates) for name in ("core_hours", "table_bytes"))
        print(f"The dry run said {3600 * seconds:.0f} s and {size / 1e6:.0f} MB", flush=True)
        problems = repo.verify()
        print(f"{len(problems)} audited; problems: {[each for each in problems.values() if each]}")
        repo.copy(arguments.repo)


def with_gaps() -> pd.DataFrame:
    """500 variables of 450 rows, which have 300 different numbers of values."""
    rng = np.random.default_rng(0)
    values = rng.random((450, 500))
    for column in range(500):
        values[rng.permutation(450)[: column % 300], column] = np.nan
    return pd.DataFrame(values).add_prefix("v")


def cpu_seconds(script: str, *arguments: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-c", script, *arguments], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def latency(arguments: argparse.Namespace) -> None:
    """CPU time of whole processes. The data's own tables are as large as the standard ones."""
    with tempfile.TemporaryDirectory() as folder:
        borrowing, own = f"{folder}/standard", f"{folder}/own"
        with_gaps().to_pickle(data := f"{folder}/data.pickle")
        hhg.build_standard(arguments.replicates, borrowing, n=(151, 450), groups=(), tails=False, threads=1)
        hhg.build_tables(map(hhg.IndependenceSpec, range(151, 451)), arguments.replicates, own, threads=1)
        for title, script in (("One test", ONE_TEST), ("A screen", ONE_SCREEN)):
            timers = [partial(cpu_seconds, script, repo, data) for repo in (borrowing, own)]
            borrowed, stored = map(statistics.median, alternate(timers, 3))
            print(f"{title}: {borrowed:.2f} s borrowed, {stored:.2f} s on its own tables", flush=True)


def served(arguments: argparse.Namespace) -> None:
    """Of all the default tests of each file, those that the tables in --repo answer."""
    warnings.simplefilter("ignore")
    for path in arguments.files:
        data = pd.read_csv(path)
        measured = [name for name in data.select_dtypes("number") if data[name].nunique() > MOST_GROUPS]
        labels = [name for name in data if 2 <= data[name].nunique() <= MOST_GROUPS]
        options = {"nan_policy": "omit", "repository": arguments.repo, "if_missing": "borrow", "threads": 1}
        screens = [{}, *({"groups": name, "one_vs_rest": rest} for name in labels for rest in (False, True))]
        counts = Counter[str]()

        def count(kind: str, action: partial[object], counts: Counter[str] = counts) -> None:
            with tempfile.TemporaryDirectory() as cache:
                os.environ["HHG_CACHE_DIR"] = cache
                action()
                counts[kind] += 1
                if any(Path(cache).rglob("*.zarr")):
                    print("built:", *(getattr(each, "name", "") for each in action.args))
                else:
                    counts[f"{kind} served"] += 1

        for x, y in itertools.combinations(measured, 2):
            count("tests", partial(hhg.independence_test, data[x], data[y], **options))
        for x, label in itertools.product(measured, labels):
            count("tests", partial(hhg.ksample_test, data[x], data[label], **options))
        for screen in screens:
            columns = measured + ([screen["groups"]] if screen else [])
            count("screens", partial(hhg.pairwise, data[columns], **screen, **options))
        print(Path(path).name, dict(counts), flush=True)


def main() -> None:
    measures = {"build": build, "latency": latency, "served": served}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=measures)
    parser.add_argument("files", nargs="*", help="for served: CSV files")
    parser.add_argument("--repo", default="standard-tables")
    parser.add_argument("--replicates", type=int, default=10**5)
    parser.add_argument("--n", type=int, nargs=2)
    parser.add_argument("--groups", type=int, nargs="*")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as cache:
        os.environ["HHG_CACHE_DIR"] = cache
        measures[arguments.what](arguments)
    print(hardware())


if __name__ == "__main__":
    main()
