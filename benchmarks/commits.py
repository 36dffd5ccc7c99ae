"""Running today's benchmarks on the library of another commit."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAST_RELEASE = (ROOT / "benchmarks" / "last-release").read_text().strip()


@contextlib.contextmanager
def checkout(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        shutil.copytree(ROOT / "benchmarks", Path(folder) / "benchmarks", dirs_exist_ok=True)
        yield Path(folder)


def environment(folder: Path) -> dict[str, str]:
    """In which Python imports that folder's library."""
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(folder / "storage")])}


@contextlib.contextmanager
def timer_in(folder: Path, module: str, workload: str) -> Iterator[Callable[[], float]]:
    """A benchmark's `--time WORKLOAD`, in a process that stays, and times it once for each line it reads."""
    command, pipe = [sys.executable, "-m", module, "--time", workload], subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, env=environment(folder), stdin=pipe, stdout=pipe) as child:

        def timer() -> float:
            child.stdin.write(b"\n")
            child.stdin.flush()
            return float(child.stdout.readline())

        timer()
        yield timer


def seconds_in(folder: Path, module: str, workload: str) -> float:
    """What a benchmark prints for `--time WORKLOAD`, in a process of its own."""
    command = [sys.executable, "-m", module, "--time", workload]
    return float(subprocess.check_output(command, cwd=folder, env=environment(folder)).split()[-1])
