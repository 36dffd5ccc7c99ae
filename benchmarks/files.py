"""CPU time to read wide and tall CSV files, and the memory that a test of two columns of a large one takes.

python -m benchmarks.files
"""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from hhg._data.files import read_data


def frame_of(values: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(values).add_prefix("v")


def peak_of_a_test(path: Path) -> int:
    command = [sys.executable, "-m", "hhg", "test", path, "--x", "v4", "--y", "v7", "--ties", "exact"]
    process = subprocess.Popen([*command, "--replicates", "99"], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


with tempfile.TemporaryDirectory() as folder:
    path, rng = Path(folder) / "data.csv", np.random.default_rng(0)
    for what, values, quoting in (
        ("20 columns of rounded numbers", rng.normal(size=(5000, 20)).round(5), 0),
        ("1,000 columns of counts, quoted names", rng.poisson(1, size=(500, 1000)), 2),
    ):
        header, rows = frame_of(values).to_csv(index=False, quoting=quoting).encode().split(b"\n", 1)
        with gzip.open(path, "wb", 1) as file:
            size = file.write(header + b"\n") + sum(file.write(rows) for _ in range(304 * 10**6 // len(rows)))
        peak = peak_of_a_test(path)
        print(f"| {what} | {size / 1e6:.0f} MB | {peak / 1e6:.0f} MB | {peak / size:.1f} |")
    for rows, columns in ((300, 1000), (100, 20_000), (10**6, 2)):
        frame_of(rng.normal(size=(rows, columns))).to_csv(path, index=False)
        before = time.process_time()
        read_data(path)
        seconds = time.process_time() - before
        print(f"| {rows:,} × {columns:,} | {path.stat().st_size / 1e6:.0f} MB | {seconds:.1f} s |")
