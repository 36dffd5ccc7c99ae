"""Borrowed p-values against the truth: their level on null rows, and their tails against the data's own."""

import argparse
import itertools
import tempfile
import time
from collections.abc import Iterable

import numpy as np

import hhg
from benchmarks.measure import hardware
from hhg_core.borrowing.null import BorrowedNull
from hhg_core.borrowing.standard import LADDER, MIN_PVALUE, lenders_of
from hhg_core.spec import Spec
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import Tail, make_tail

ALPHAS, DEPTHS = (0.05, 0.01, 0.001), (1e-7, 1e-11)
# Where each of two rungs has half the weight; just above a rung, where one atom differs; and beyond the last.
SIZES = [*(round(2 / (1 / a + 1 / b)) for a, b in itertools.pairwise(LADDER)), 81, 3 * 10**6]
# The smallest groups, the most uneven splits, and splits on either side of a change of rung.
SPLITS = """
    10,10 10,13 13,13 13,16 10,30 10,2000 15,2000 20,20 22,56 22,60 40,40 50,400 88,88 140,171 100,20000
    191,191 193,193 5000,5000 100000,100000 10,10,10 10,10,1000 10,1000,1000 30,60,200 60,60,60 10,12,15,400
    25,25,25,25 20,40,40,100,300 10,10,10,10,10,10 10,10,10,10,10,3000 10,500,500,500,500,500
    30,30,30,900,900,900 90,2000,2000,2000,2000,2000
"""
SIZES_FOR_TAILS = [89, 233, 1333, 8000, 39216, 3 * 10**6]
SPLITS_FOR_TAILS = """
    13,16 20,20 10,2000 22,56 40,40 50,400 88,88 140,171 193,193 100,20000 10,10,10 10,1000,1000 60,60,60
    30,60,200 25,25,25,25 10,10,10,10,10,3000 10,500,500,500,500,500
"""


def spec_of(case: object) -> Spec:
    sizes = tuple(map(int, str(case).split(",")))
    return hhg.KSampleSpec(sizes) if sizes[1:] else hhg.IndependenceSpec(sizes[0])


def sizes_text(spec: Spec) -> str:
    sizes = spec.group_sizes or (spec.n,)
    return f"{len(sizes)} × {sizes[0]}" if sizes[1:] and len(set(sizes)) == 1 else " + ".join(map(str, sizes))


def borrowed(spec: Spec, arguments: argparse.Namespace, **tail: float) -> BorrowedNull:
    tables = hhg.build_tables(lenders_of(spec), arguments.replicates, arguments.repo, threads=1, **tail)
    return BorrowedNull(spec, tables)


def levels(spec: Spec, arguments: argparse.Namespace) -> list[str]:
    """True level over stated: of MinP, of Fisher's rule, and of the worst single column."""
    null, rows = borrowed(spec, arguments), spec.sampled_rows(1, 0, arguments.replicates)
    minp, fisher = null.lookup(rows), null.lookup(rows, "fisher")
    cells = [
        "; ".join(f"{np.mean(pvalues <= alpha, axis=0).max() / alpha:.2f}" for alpha in ALPHAS)
        for pvalues in (minp.pvalue, fisher.pvalue, minp.marginal_pvalues)
    ]
    return [" and ".join(sizes_text(table.spec) for table in null.sources), *cells]


def tails(spec: Spec, arguments: argparse.Namespace) -> list[str]:
    """Borrowed p-value over true, for rows that reach a step of the data's own tail in one column."""
    null = borrowed(spec, arguments, min_pvalue=MIN_PVALUE, n_islands=arguments.islands)
    own = make_tail(spec, TailPlan.reaching(min(DEPTHS), arguments.islands, seed=1))
    of_minp = [_against_own(null, own, depth, [None]) for depth in DEPTHS]
    of_columns = [_against_own(null, own, depth, range(len(spec.columns))) for depth in DEPTHS]
    return [" and ".join(sizes_text(table.spec) for table in null.sources), *of_minp, *of_columns]


def _against_own(null: BorrowedNull, own: Tail, depth: float, columns: Iterable[int | None]) -> str:
    """The range of the ratio, and the standard error of its least value. None stands for MinP."""
    ratios = []
    for column in columns:
        curve = 0 if column is None else 1 + column
        step = int(np.abs(np.log(np.maximum(own.estimates[:, curve], 1e-300) / depth)).argmin())
        true, error = own.estimates[step, curve], own.errors[step, curve]
        if not depth / 3 < true < 3 * depth or error > true / 2:
            continue
        if column is None:
            found = null.lookup(np.diag(own.thresholds[step])[own.estimates[step, 1:] > 0])
        else:
            found = null.lookup(own.thresholds[step][None], partition=own.spec.columns[column])
        errors = np.hypot(error / true, found.standard_error / found.pvalue)
        ratios += zip(found.pvalue / true, errors, strict=True)
    if not ratios:
        return "the null has ended" if own.is_complete else "not reached"
    (least, relative_error), (most, _) = min(ratios), max(ratios)
    return f"{least:.2g} (± {relative_error:.0%}) to {most:.2g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["levels", "tails"])
    parser.add_argument("cases", nargs="*", help="sample sizes, or groups' sizes as in 10,13")
    parser.add_argument("--replicates", type=int, default=10**6, help="of each table, and null rows")
    parser.add_argument("--islands", type=int, default=20)
    parser.add_argument("--repo", help="keeps the standard tables for another run")
    arguments = parser.parse_intermixed_args()
    if arguments.what == "levels":
        measure, cases = levels, [*SIZES, *SPLITS.split()]
        titles = ["MinP at 0.05; 0.01; 0.001", "Fisher", "The worst column"]
        errors = "; ".join(f"{(2 / alpha / arguments.replicates) ** 0.5:.2f}" for alpha in ALPHAS)
        print(f"Standard errors: {errors}")
    else:
        measure, cases = tails, [*SIZES_FOR_TAILS, *SPLITS_FOR_TAILS.split()]
        titles = [f"{what} at {depth:g}" for what in ("MinP", "Columns") for depth in DEPTHS]
    print(f"| Data | From | {' | '.join(titles)} |\n{'|---' * (len(titles) + 2)}|")
    with tempfile.TemporaryDirectory() as folder:
        arguments.repo = arguments.repo or folder
        for spec in map(spec_of, arguments.cases or cases):
            print(f"| {sizes_text(spec)} | {' | '.join(measure(spec, arguments))} |", flush=True)
    print(f"{hardware()}; {time.process_time():.0f} s of CPU time")


if __name__ == "__main__":
    main()
