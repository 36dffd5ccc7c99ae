"""The studies of the records since 0.3: one set of observations, under each design."""

import numpy as np
import pandas as pd
import scipy.sparse

import hhg

N = 96
ROWS = np.arange(N)
DONOR = np.repeat(np.arange(18), [3, 5, 8] * 6)
SITE, SEX = DONOR // 6, DONOR % 6 // 3
PLATE = ROWS % 2
DEPTH, SIZE, SHAPE = np.exp(np.sin(ROWS * 0.9) / 2), np.cos(ROWS * 2.3), np.sin(ROWS * 3.7)

# Each donor has one of each of these.
AGE = 50 + 20 * np.sin(DONOR * 2.1)
WEIGHT, HEIGHT = np.cos(DONOR * 1.3), np.sin(DONOR * 0.7)
IS_ILL = np.sort(np.unique(AGE))[8] < AGE
ARM = np.array(["placebo", "low", "high"])[(DONOR + SITE) % 3]

SIGNAL = np.sin(ROWS * 1.7) + AGE / 15 + SITE / 3 + np.log(DEPTH)
CLOSE = SIGNAL + np.cos(ROWS * 2.9) / 4  # With SIGNAL, it beats every replicate.
WEAK = np.cos(ROWS * 4.3) + np.sin(ROWS * 1.7) ** 2 / 2 + SITE / 2
COUNTS = np.floor(np.exp(SIGNAL / 2 - 1) * (1 + np.cos(ROWS * 5.1))).astype(int)
RARE = (np.sin(ROWS * 6.7 + SIGNAL) > 0.7) * (1 + ROWS % 3)
KIND = np.array(["t", "b", "nk"])[(ROWS * 5 // 3 + (COUNTS > 2)) % 3]
POINTS = np.column_stack([SIGNAL, COUNTS, np.cos(ROWS)])

# The names ascend, here and in every screen of a series.
GENES = pd.DataFrame({"close": CLOSE, "counts": COUNTS, "rare": RARE, "signal": SIGNAL, "weak": WEAK})
GAPPY = GENES.assign(counts=np.where(ROWS % 13, COUNTS, np.nan), weak=np.where(ROWS % 17, WEAK, np.nan))
SECOND_SET = pd.DataFrame({"y": np.floor(2 * WEAK + SIGNAL), "z": SHAPE})
OF_DONORS = pd.DataFrame({"age": AGE, "is ill": IS_ILL})
SPARSE = scipy.sparse.csr_array(np.column_stack([COUNTS, RARE, (COUNTS - 2).clip(0)]))

DESIGNS = {
    "strata": {"strata": SITE},
    "two strata": {"strata": [SITE, PLATE]},
    "covariate": {"covariate": DEPTH},
    "tied covariate": {"covariate": np.round(DEPTH, 1)},
    "two covariates": {"covariate": [DEPTH, SIZE]},
    "three covariates": {"covariate": [DEPTH, SIZE, SHAPE]},
    "covariate in strata": {"covariate": DEPTH, "strata": SITE},
    "series": {"series": True},
    "series in strata": {"series": True, "strata": SITE},
    "series in many strata": {"series": True, "strata": [SITE, SEX]},
    "clusters": {"clusters": DONOR},
    "clusters in strata": {"clusters": DONOR, "strata": SITE},
    "clusters, covariate": {"clusters": DONOR, "covariate": WEIGHT},
    "clusters, two covariates": {"clusters": DONOR, "covariate": [WEIGHT, HEIGHT]},
    "clusters, covariate in strata": {"clusters": DONOR, "covariate": WEIGHT, "strata": SEX},
}
SMALL = {"n_atoms": 6, "m_max": 3}

# For each stored table of a design: the test that it serves, its data, and its design.
USES = {
    "covariate": (hhg.independence_test, CLOSE, SIGNAL, DESIGNS["covariate"]),
    "covariate of groups": (hhg.ksample_test, COUNTS, KIND, DESIGNS["covariate in strata"]),
    "ranks in strata": (hhg.independence_test, CLOSE, SIGNAL, DESIGNS["strata"]),
    "clusters": (hhg.independence_test, AGE, SIGNAL, DESIGNS["clusters in strata"]),
    "clusters of groups": (hhg.ksample_test, SIGNAL, ARM, DESIGNS["clusters"]),
    "series": (hhg.independence_test, CLOSE, SIGNAL, DESIGNS["series in many strata"]),
}
