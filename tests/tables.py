"""A small table and ways to harm it, for the storage and build tests."""

import contextlib
import functools
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

import hhg
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import ARRAYS, make_tail
from hhg_dask.builds.driver import build
from hhg_dask.builds.job import Job
from hhg_dask.errors import Stopped
from hhg_dask.executors import Threads
from hhg_dask.service.loop import Service
from hhg_storage.repository import catalogue_of

SPEC = hhg.KSampleSpec((20, 30), n_atoms=10, m_max=4)
HHG_WITH_LONG_BUILDS = [
    sys.executable,
    "-c",
    "import sys; from hhg._cli.main import main; from hhg_dask.builds import driver; "
    "driver.UNSAVED_SECONDS = 0; sys.exit(main())",
]

HARMS = {
    "deleted": lambda data: None,
    "emptied": lambda data: b"",
    "truncated": lambda data: data[:-1],
    "flipped": lambda data: (
        data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]
    ),
}


@functools.cache
def reference(n_replicates, spec=SPEC):
    """The table of seed 0, made without Dask or a store."""
    return hhg.NullTable.from_statistics(spec, hhg.simulate(spec, n_replicates))


@functools.cache
def reference_tail(digits, spec=SPEC, n_islands=8):
    return make_tail(spec, TailPlan(digits, n_islands))


def assert_same_tail(first, second):
    assert (first.spec, first.plan, first.is_complete) == (second.spec, second.plan, second.is_complete)
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)


def long_builds():
    """While this is entered, every build counts as long, and stores its blocks from the start."""
    return mock.patch("hhg_dask.builds.driver.UNSAVED_SECONDS", 0)


def stage(repo, n_replicates, stop_at, **options):
    """Leave what a long build leaves that is stopped once `stop_at` replicates are stored."""
    stop = threading.Event()
    job = Job.create(SPEC, n_replicates, task_size=100, **options)
    with long_builds(), pytest.raises(Stopped):
        build(job, catalogue_of(repo), Threads(1), lambda stored: stored >= stop_at and stop.set(), stop)


def harm(store, path, how):
    """Damage an object, and return what it held."""
    sound = store.read(path)
    if (harmed := HARMS[how](sound)) is None:
        store.delete(path)
    else:
        store.write(path, harmed)
    return sound


def reopened(repo):
    """The same repository, without what the first one holds in memory."""
    return hhg.Repository(repo.url, repo._store._options)


def paths(repo, folder):
    return [entry.path for entry in repo._store.walk(folder)]


def blocks(repo, folder="staging"):
    """Each stored block's path, with the time it was written."""
    return {entry.path: entry.modified for entry in repo._store.walk(folder) if entry.path.endswith(".block")}


@contextlib.contextmanager
def serving(repo, runner=None, **options):
    stop, service = (
        threading.Event(),
        Service(reopened(repo), runner or Threads(1), poll_seconds=0.05, **options),
    )
    with ThreadPoolExecutor(1) as pool:
        ended = pool.submit(service.run, stop)
        try:
            yield service
        finally:
            stop.set()
        ended.result(60)


def work_off(repo, runner=None, **options):
    Service(repo, runner or Threads(1), poll_seconds=0.02, **options).run(threading.Event(), until_idle=True)
