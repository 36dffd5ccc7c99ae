"""The data, options and specs of the records since 0.1 and 0.2. Changing one would change the answers."""

import numpy as np
import pandas as pd
import scipy.sparse

import hhg

N = 36
ROWS = np.arange(N)
X = np.sin(ROWS * 1.7)
Y = X**2 + np.cos(ROWS * 4.3) / 2
COUNTS, FLAGS = np.floor(3 * X + 3).astype(int), Y > 0.6
LABELS = np.array(["b", "c", "a"])[(ROWS * 5 // 3 + (X > 0)) % 3]
POINTS = np.column_stack([X, COUNTS, np.cos(ROWS)])
FRAME = pd.DataFrame(
    {"x": X, "y": Y, "counts": COUNTS, "flags": FLAGS, "gappy": np.where(ROWS % 17, Y, np.nan)}
)
FEW = {"n_replicates": 299}
ATOMS = {"n_atoms": 9, "m_max": 4, **FEW}
SPECS = {
    "pairs": hhg.IndependenceSpec(N, n_atoms=9, m_max=3),
    "drawn tables": hhg.IndependenceSpec(5000, n_atoms=4, score="pearson"),
    "series": hhg.IndependenceSpec(10**6, n_atoms=3),
    "full": hhg.IndependenceSpec(12, m_max=3),
    "ddp": hhg.IndependenceSpec(12, partitions="ddp", m_max=5),
    "groups": hhg.KSampleSpec((16, 20), aggregation="max"),
    "listed": hhg.KSampleSpec((3, 4)),
    "penalised": hhg.PenalisedSpec(hhg.KSampleSpec((16, 20)), "ds"),
    "neighbours": hhg.NeighbourSpec(12),
    "custom": hhg.CustomSpec("shift-scale", sizes=(16, 20)),
}

# Since 0.2: exact ties, strata, tails and sparse data.
GRADES = np.floor(2.5 * Y + 1.3).astype(int)
ECHO = np.floor(2.6 * X + 3 + np.cos(ROWS * 2.9) / 3).astype(int)  # With COUNTS, it beats every replicate.
CLOSE = X + np.cos(ROWS * 2.9) / 3
THIRDS = np.array(["low", "mid", "top"])[np.argsort(np.argsort(CLOSE)) // 12]
HALVES, BATCHES = np.sort(CLOSE)[15] < CLOSE, ROWS % 5 // 2
MIXED = FRAME.assign(
    close=CLOSE, echo=ECHO, grades=np.where(ROWS % 11, GRADES, np.nan), labels=LABELS, thirds=THIRDS
)
TIED, UNTIED = MIXED[["counts", "echo", "flags"]], MIXED[["x", "close", "y"]]
SPARSE = scipy.sparse.csr_array(np.column_stack([COUNTS, ECHO, GRADES, FLAGS * 4]).clip(2) - 2)
SMALL = {"n_atoms": 9, "m_max": 3}
EXACT, DEEP = {"ties": "exact", **SMALL}, {"min_pvalue": 1e-7, "n_islands": 8}
WITHIN = {"strata": BATCHES, **SMALL, **FEW}
BY_STRATUM = [(9, 4, 3, 6), (2, 8, 7, 5), (5, 5, 1, 9)], [(10, 5, 7), (6, 9, 7), (4, 4, 12)]
MARGINS = {
    "plain": hhg.MarginSpec((16, 17, 11, 20), (20, 18, 26), m_max=3),
    "listed": hhg.MarginSpec((30, 10), (15, 12, 13)),
    "strata": hhg.MarginSpec(*BY_STRATUM, m_max=3),
    "strata of groups": hhg.MarginSpec(*BY_STRATUM, ordered="x", score="pearson"),
    "strata of labels": hhg.MarginSpec(*BY_STRATUM, ordered="neither"),
    "strata, max": hhg.MarginSpec(*BY_STRATUM, m_max=3, aggregation="max"),
    "strata, listed": hhg.MarginSpec([(9, 4), (5, 8)], [(6, 7), (10, 3)]),
    "strata, large": hhg.MarginSpec([(90, 40, 70), (50, 80, 20)], [(60, 140), (100, 50)], ordered="x"),
}
