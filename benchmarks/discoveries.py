"""The false discovery rate and the power of resolve="discoveries", beside the default's.

python -m benchmarks.discoveries [--screens 50]
"""

import argparse
import warnings

import numpy as np

import hhg

N, N_GENES = 120, 200
GROUPS = np.arange(N) % 2


def counts(rng, share, correlation):
    """Genes in blocks of twenty that go together, and which of them differ between the groups."""
    differs = rng.permutation(N_GENES) < share * N_GENES
    shared = rng.normal(size=(N, N_GENES // 20)).repeat(20, axis=1)
    logs = correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=(N, N_GENES))
    return rng.poisson(np.exp(1 + logs + 0.75 * np.outer(GROUPS, differs))), differs


def rates(n_screens, share, correlation, **options):
    """For each screen: the false share of its discoveries, the share of effects found, and replicates."""
    rng, found = np.random.default_rng(0), []
    for seed in range(n_screens):
        data, differs = counts(rng, share, correlation)
        result = hhg.pairwise(
            data,
            groups=GROUPS,
            ties="exact",
            n_atoms=12,
            m_max=5,
            rng=seed,
            threads=1,
            n_replicates=9999,
            **options,
        )
        called = (result.qvalue <= 0.05).to_numpy()
        false, true = (
            (called & ~differs).sum() / max(called.sum(), 1),
            (called & differs).sum() / max(differs.sum(), 1),
        )
        found.append([false, true, result.n_replicates.mean()])
    return np.array(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--screens", type=int, default=50)
    n_screens = parser.parse_args().screens
    warnings.simplefilter("ignore", hhg.HHGWarning)
    print(
        "| Genes that differ | Correlation | resolve | False discovery rate | Power | Replicates |\n"
        + "|---" * 6
        + "|"
    )
    for share in (0, 0.1, 0.5):
        for correlation in (0, 0.8):
            for resolve in ("discoveries", "pvalues"):
                found = rates(n_screens, share, correlation, resolve=resolve)
                (false, true, replicates), error = found.mean(axis=0), found[:, 0].std() / n_screens**0.5
                print(
                    f"| {share:.0%} | {correlation} | {resolve} | {false:.3f} ± {error:.3f} | {true:.2f} | "
                    f"{replicates:,.0f} |"
                )


if __name__ == "__main__":
    main()
