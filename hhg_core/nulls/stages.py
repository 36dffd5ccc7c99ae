"""Stages, which make a null for each of many pairs affordable.

Stage k gives a valid p-value p_k. The first stage with p_k above its threshold t_k is the last, and
min(p_k, t_{k-1}) is reported. For t_k <= alpha < t_{k-1}, a report of at most alpha implies p_k <= alpha, so
it is valid however the stages depend on each other. A pair that is stopped though p_k <= t_k reports t_k,
which is at least what it would get. So that is valid too, whatever decided to stop it.
"""

import functools
import math

Stages = list[tuple[int, float]]
"""Each one's replicates and threshold. The last has none."""

FIRST_STAGE, LAST_STAGE = 199, 19_999
MEAN_REPLICATES = 560
"""What a null pair takes on average: each stage adds to the rows before it, for a tenth as many pairs."""
_EXCEEDANCES = 10


def stages(last: int) -> Stages:
    """199 for 0.1, 1,999 for 0.01 and so on."""
    found = [(FIRST_STAGE, 0.1)]
    while 2 * found[-1][0] <= last:
        found.append((10 * found[-1][0] + 9, 10.0 ** -(len(found) + 1)))
    return [*found[:-1], (last, 0.0)]


@functools.lru_cache(maxsize=8)
def doubling_stages(last: int, alpha: float) -> Stages:
    """24 for 0.4, 49 for 0.2 and so on: ten replicates lie beyond each threshold, and `alpha` is one."""
    found, threshold = [], alpha * 2.0 ** math.floor(math.log2(0.5 / alpha))
    while (count := math.ceil(_EXCEEDANCES / threshold - 1e-9) - 1) < last:
        found.append((count, threshold))
        threshold /= 2
    return [*found, (last, 0.0)]


def hopeless_above(count: int, cutoff: float) -> float:
    """From so many replicates, hardly one in a thousand pairs at the cutoff gets a larger p-value."""
    mean = count * cutoff
    return (mean + 3 * math.sqrt(mean) + 4) / (count + 1)
