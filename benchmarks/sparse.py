"""Time and peak memory of a screen of sparse counts against cell type, beside the matrix's own size."""

import argparse
import time

import anndata
import numpy as np
import pandas as pd
import psutil
from scipy import sparse

import hhg
from benchmarks.measure import hardware, peak_bytes

N_DONORS, MARKERS_EVERY = 16, 50


def cells(n_cells: int, n_genes: int, filled: float, n_types: int) -> anndata.AnnData:
    """By rows, as scanpy keeps them, and written in place so that making them sets no peak of its own."""
    rng, each = np.random.default_rng(0), round(n_genes * filled)
    types = rng.integers(n_types, size=n_cells)
    genes, counts = np.empty((n_cells, each), np.int32), np.empty((n_cells, each), np.float32)
    for cell in range(n_cells):
        genes[cell] = np.sort(rng.choice(n_genes, each, replace=False))
        is_marker = genes[cell] % (n_types * MARKERS_EVERY) == types[cell] * MARKERS_EVERY
        counts[cell] = 1 + rng.poisson(1 + 3 * is_marker)
    starts = np.arange(n_cells + 1, dtype=np.int32) * each
    matrix = sparse.csr_matrix((counts.ravel(), genes.ravel(), starts), (n_cells, n_genes))
    donors = types + n_types * rng.integers(max(N_DONORS // n_types, 1), size=n_cells)
    obs = {"type": pd.Categorical(types), "donor": donors, "depth": rng.lognormal(8, 0.4, n_cells).round()}
    return anndata.AnnData(matrix, pd.DataFrame(obs, list(map(str, range(n_cells)))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=50_000)
    parser.add_argument("--genes", type=int, default=20_000)
    parser.add_argument("--filled", type=float, default=0.05)
    parser.add_argument("--ties", default="exact")
    parser.add_argument("--types", type=int, default=10, help="with 2, each has eight donors of its own")
    parser.add_argument("--clusters", action="store_const", const="donor")
    parser.add_argument("--covariate", action="store_const", const="depth")
    arguments = parser.parse_args()
    data = cells(arguments.cells, arguments.genes, arguments.filled, arguments.types)
    size = sum(part.nbytes for part in (data.X.data, data.X.indices, data.X.indptr))
    start = time.process_time()
    found = hhg.pairwise(
        data, groups="type", ties=arguments.ties, clusters=arguments.clusters, covariate=arguments.covariate
    )
    seconds, peak = time.process_time() - start, peak_bytes(psutil.Process())
    is_marker, is_found = found["x"].astype(int) % MARKERS_EVERY == 0, found["qvalue"] <= 0.05
    print(f"{hardware()}\n{len(found):,} genes in {seconds:.0f} CPU seconds")
    print(
        f"{(is_found & is_marker).sum()} of {is_marker.sum()} markers found, and "
        f"{(is_found & ~is_marker).sum()} others"
    )
    print(
        f"matrix {size / 1e6:.0f} MB; the process, with it, peaks at {peak / 1e6:.0f} MB: {peak / size:.2f} "
        "times"
    )


if __name__ == "__main__":
    main()
