"""The stored format: names, manifests, Zarr groups and blocks."""
