"""What a screen keeps of each pair until the q-values are known."""

import numpy as np

from hhg_core.arrays import Array

RECORD = np.dtype(
    [
        ("x", np.int32),
        ("y", np.int32),
        ("n", np.int32),
        ("statistic", np.float64),
        ("pvalue", np.float64),
        ("m", np.int32),  # 0 where there is no partition.
        ("l", np.int32),
        ("mutual_information", np.float64),
        ("at_floor", np.bool_),
        ("n_replicates", np.int32),
        ("standard_error", np.float64),
        ("from_tail", np.bool_),
        ("effect", np.float64),  # Spearman's correlation, or with groups the effect size.
        ("group", np.int32),  # -1 where there is none; so is the direction.
        ("direction", np.int8),
        ("auc", np.float64),
    ]
)
EFFECTS = ("effect", "group", "direction", "auc")
FROM_RESULT = ("statistic", "pvalue", "at_floor", "n_replicates", "standard_error", "from_tail")


def untested(x: Array, y: Array) -> Array:
    records = np.zeros(len(x), RECORD)
    records["x"], records["y"] = x, y
    for name in ("statistic", "pvalue", "mutual_information", "standard_error", "effect", "auc"):
        records[name] = np.nan
    records["group"] = records["direction"] = -1
    return records
