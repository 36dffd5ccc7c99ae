"""What a screen keeps of each pair until the q-values are known."""

import numpy as np

from hhg_core.arrays import Array
from hhg_core.nulls.nulls import Outcome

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
        ("is_bound", np.bool_),
        ("is_open", np.bool_),
        ("has_table", np.bool_),  # Rather than a null that was made on the spot.
        ("effect", np.float64),  # Spearman's correlation, or with groups the effect size.
        ("group", np.int32),  # -1 where there is none; so is the direction.
        ("direction", np.int8),
        ("auc", np.float64),
        ("strength", np.float64),
        ("strength_low", np.float64),
        ("strength_high", np.float64),
    ]
)
STRENGTHS = ("strength", "strength_low", "strength_high")
EFFECTS = ("effect", "group", "direction", "auc", *STRENGTHS)
FROM_OUTCOME = [name for name in Outcome._fields if name != "best_column"]


def untested(x: Array, y: Array) -> Array:
    records = np.zeros(len(x), RECORD)
    records["x"], records["y"] = x, y
    for name in ("statistic", "pvalue", "mutual_information", "standard_error", "effect", "auc", *STRENGTHS):
        records[name] = np.nan
    records["group"] = records["direction"] = -1
    return records
