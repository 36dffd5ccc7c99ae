"""The mathematics: specs, kernels, null tables and p-values. Internal; users import `hhg`."""
