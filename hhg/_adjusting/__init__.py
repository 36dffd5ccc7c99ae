"""The model of a variable, which takes the adjusters' effect out of it.

SciPy is imported where it is used, so that a test without adjusters does not wait for it.
"""

from hhg._adjusting.adjusters import Adjuster
from hhg._adjusting.model import Fit, Model, normal_scores

__all__ = ["Adjuster", "Fit", "Model", "normal_scores"]
