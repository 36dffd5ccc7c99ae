"""The null given the ties, on generated data and on single cells. Prints Markdown.

    python -m benchmarks.ties [power] [replicate] [depth] [markers] [pairs] [--cells pbmc.h5ad]

All but `power` need the file: scanpy's pbmc68k_reduced, with its `raw` values as X, and anndata to read it.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import psutil
from scipy import stats

import hhg
from benchmarks.measure import alternate, hardware, median_ratio, peak_bytes, seconds_of
from benchmarks.power import print_table

GROUPS = np.arange(400) // 200


def rare_counts(rng):
    return rng.poisson(0.05 + 0.1 * GROUPS), GROUPS


def equal_means(rng):
    return np.append(rng.poisson(1, 200), rng.geometric(0.5, 200) - 1), GROUPS


def shared_factor(rng):
    return rng.poisson(0.2 * rng.exponential(size=300), (2, 300))


def bent_scales(rng):
    x = rng.integers(5, size=300)
    return x, np.digitize(0.14 * ((x - 2) ** 2 - 2) + rng.normal(size=300), [-1.2, -0.4, 0.4, 1.2])


def flags(rng):
    x = rng.random(300) < 0.1
    return x, rng.random(300) < np.where(x, 0.28, 0.1)


SETTINGS = {
    "Poisson 0.05 against 0.15, 200 + 200": rare_counts,
    "Poisson 1 against geometric of mean 1, 200 + 200": equal_means,
    "Two Poisson(0.2 z) counts, z exponential, n = 300": shared_factor,
    "Two five-point scales, a faint U shape, n = 300": bent_scales,
    "Two flags: 10% ones, and 28% against 10%, n = 300": flags,
}


def power(count: int = 1000) -> None:
    rows = []
    for name, generate in SETTINGS.items():
        rng, pvalues = np.random.default_rng(0), []
        for seed in range(count):
            x, y = generate(rng)
            test = hhg.ksample_test if y is GROUPS else hhg.independence_test
            usual = stats.kruskal(x[:200], x[200:]) if y is GROUPS else stats.spearmanr(x, y)
            exact = test(x, y, ties="exact", n_replicates=999, rng=seed)
            pvalues.append([test(x, y, rng=seed).pvalue, exact.pvalue, usual.pvalue])
        rows.append([name, *(f"{share:.2f}" for share in np.mean(np.array(pvalues) <= 0.05, axis=0))])
    header = ["Data", '`ties="random"`', '`ties="exact"`', "Kruskal-Wallis or Spearman"]
    print_table(f"Share of {count:,} data sets rejected at 0.05", header, rows)


def kruskal_wallis(*samples, axis):
    """Of ranks, without the constants that permuting leaves alone."""
    return sum(sample.sum(axis=axis) ** 2 / sample.shape[axis] for sample in samples)


def replicate(genes: pd.DataFrame, cells: pd.DataFrame) -> None:
    statistics = {"scipy.stats.kruskal": lambda *s, axis: stats.kruskal(*s, axis=axis).statistic}
    statistics["rank sums of values ranked beforehand"] = kruskal_wallis
    ratios, times = [], []
    for name in genes.columns[::40]:
        spec = hhg.ksample_test(genes[name], cells.bulk_labels, ties="exact", n_replicates=9).spec
        samples = [
            part.to_numpy() for _, part in genes[name].rank().groupby(cells.bulk_labels, observed=True)
        ]
        test = partial(stats.permutation_test, samples, vectorized=True, n_resamples=2000, rng=0)
        actions = [partial(hhg.simulate, spec, 2000), *(partial(test, each) for each in statistics.values())]
        ours, *theirs = alternate([partial(seconds_of, action) for action in actions], 3)
        ratios.append([median_ratio(each, ours) for each in theirs])
        times.append(np.median(ours) / 2000)
    print(f"A replicate of a gene against cell type: {1e6 * np.median(times):.1f} us, of {len(times)} genes")
    for name, column in zip(statistics, np.transpose(ratios), strict=True):
        print(
            f"  permutation_test with {name}: {np.median(column):.0f}x ({min(column):.0f}-{max(column):.0f})"
        )


def depth(genes: pd.DataFrame, cells: pd.DataFrame, count: int = 500) -> None:
    """Independent Poisson genes, with the real genes' means and the real cells' depths."""
    rng, depths = np.random.default_rng(0), cells.n_counts.to_numpy(float)[:, None]
    rates = np.expm1(genes.to_numpy()).mean(axis=0) / 1e4
    designs = [{}, {"strata": "depth:10"}, {"covariate": "depth"}, {"adjust_for": "depth"}]
    rejected = np.zeros((2, len(designs)))
    for seed in range(count):
        counts = rng.poisson(depths * rng.choice(rates, 2))
        screen = partial(hhg.pairwise, ties="exact", n_replicates=199, rng=seed, threads=1)
        for row, pair in zip(rejected, (counts, np.log1p(1e4 * counts / depths)), strict=True):
            data = pd.DataFrame(pair).assign(depth=depths)
            if pair.any(axis=0).all():
                row += [screen(data, **design).pvalue[0] <= 0.05 for design in designs]
    shares = [[f"{share:.3f}" for share in row / count] for row in rejected]
    header, names = ["Values", *map(str, designs)], ["Counts", "Log-normalised"]
    rows = [[name, *row] for name, row in zip(names, shares, strict=True)]
    print_table(f"Share of {count:,} pairs of independent genes rejected at 0.05", header, rows)


def timed_screen(what: str, data: pd.DataFrame, **options) -> pd.DataFrame:
    start = time.process_time()
    found = hhg.pairwise(data, ties="exact", threads=1, **options)
    print(
        f"{what}: {(found.qvalue <= 0.05).sum():,} of {len(found):,} at q <= 0.05, "
        f"{found.n_replicates.mean():,.0f} replicates each, {time.process_time() - start:.0f} CPU seconds, "
        f"peak {peak_bytes(psutil.Process()) / 1e6:.0f} MB"
    )
    return found


def markers(genes: pd.DataFrame, cells: pd.DataFrame) -> None:
    found = timed_screen("Genes against cell type", genes, groups=cells.bulk_labels)
    print(f"  CDK6: q = {found.set_index('x').qvalue['CDK6']:.2g}")


def pairs(genes: pd.DataFrame, cells: pd.DataFrame) -> None:
    shuffled = pd.DataFrame(np.random.default_rng(0).permuted(genes.to_numpy()[:, :150], axis=0))
    for what, data in (
        ("150 genes against each other", genes.iloc[:, :150]),
        ("The same, each gene shuffled", shuffled),
    ):
        quick = timed_screen(f"{what}, discoveries", data, resolve="discoveries").qvalue <= 0.05
        if (usual := timed_screen(what, data).qvalue <= 0.05).any():
            print(f"  {quick[usual].mean():.1%} of those are among the first")
    timed_screen(
        "150 genes given depth", genes.iloc[:, :150], resolve="discoveries", covariate=cells.n_counts
    )


def genome(genes: pd.DataFrame, cells: pd.DataFrame) -> None:
    timed_screen("All genes against each other", genes, resolve="discoveries")


def main() -> None:
    on_cells = {each.__name__: each for each in (replicate, depth, markers, pairs, genome)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["power", *on_cells])
    parser.add_argument("--cells")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hhg.HHGWarning)
    print(hardware())
    for part in arguments.parts:
        if part == "power":
            power()
        else:
            import anndata

            data = anndata.read_h5ad(arguments.cells)
            on_cells[part](data.to_df(), data.obs)


if __name__ == "__main__":
    main()
