"""Marks for the tests that run R."""

import functools
import shutil
import subprocess

import pytest


@functools.cache
def has_r(package):
    asking = ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{package}')))"]
    return bool(shutil.which("Rscript")) and subprocess.run(asking).returncode == 0


def needs_r(package):
    return [
        pytest.mark.slow,
        pytest.mark.skipif(not has_r(package), reason=f"R with {package} is not installed"),
    ]
