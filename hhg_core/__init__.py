"""The mathematics: specs, kernels, null tables and p-values. Internal; users import `hhg`."""

from hhg_core.moved import keep_importable

keep_importable(
    {"hhg_core.families": "hhg_core.registry", "hhg_core.multivariate_result": "hhg_core.multivariate.result"}
)
