"""Trials that need root: several hosts, Slurm, the image and ARM. `run.sh` starts each."""
