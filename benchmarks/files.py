"""CPU time to read wide and tall CSV files.

python benchmarks/files.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from hhg._data.files import read_data

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "data.csv"
    for rows, columns in ((300, 1000), (100, 20_000), (10**6, 2)):
        values = np.random.default_rng(0).normal(size=(rows, columns))
        pd.DataFrame(values).add_prefix("v").to_csv(path, index=False)
        before = time.process_time()
        read_data(path)
        seconds = time.process_time() - before
        print(f"| {rows:,} × {columns:,} | {path.stat().st_size / 1e6:.0f} MB | {seconds:.1f} s |")
