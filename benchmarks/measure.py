"""Timing and memory helpers that the benchmarks share."""

import contextlib
import os
import platform
import statistics
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import psutil


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    name = names[0].partition(":")[2].strip() if names else platform.processor()
    return f"{name}, {os.cpu_count()} cores"


def seconds_of(action: Callable[[], object], repeats: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        action()
    return (time.perf_counter() - start) / repeats


def alternate(timers: Sequence[Callable[[], float]], rounds: int) -> list[list[float]]:
    """Each timer's results. They take turns, so that a machine's drifting speed affects all alike."""
    return [
        list(times) for times in zip(*([timer() for timer in timers] for _ in range(rounds)), strict=True)
    ]


def median_ratio(numerators: Sequence[float], denominators: Sequence[float]) -> float:
    return statistics.median(a / b for a, b in zip(numerators, denominators, strict=True))


def peak_bytes(process: psutil.Process) -> int:
    """The most that a process has had resident; where the system does not say, what it has now."""
    status = Path(f"/proc/{process.pid}/status")
    high_water = int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 if status.exists() else 0
    return max(process.memory_info().rss, high_water)


@contextlib.contextmanager
def peak_memory() -> Iterator[dict[int, int]]:
    """The peak resident bytes of this process and of each Python process below it, by process id."""
    peaks: dict[int, int] = {}
    done, this = threading.Event(), psutil.Process()

    def sample() -> None:
        for process in (this, *this.children(recursive=True)):
            with contextlib.suppress(psutil.Error, OSError, IndexError):
                if process.name() != "weed":
                    peaks[process.pid] = max(peaks.get(process.pid, 0), peak_bytes(process))

    def watch() -> None:
        while not done.wait(1):
            sample()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peaks
    finally:
        done.set()
        sample()
