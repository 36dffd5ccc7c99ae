"""Writes what a release answers, so that later versions can be held to it.

While the library is still that release's: `python -m tests.promises.record tests/data/release-X.Y`.
"""

import argparse
import json
import os
import pickle
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import hhg
from tests.promises import calls_0_1, calls_0_2, calls_0_3, interface, pickles, repository

CALLS = calls_0_1.CALLS | calls_0_2.CALLS | calls_0_3.CALLS


def _alone(call, *arguments):
    """With an empty cache, as each test has: an earlier call's tables and tails would be found."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["HHG_CACHE_DIR"] = cache
        return call(*arguments)


def write_record(folder):
    folder.mkdir()  # A record is never written again.
    objects = _alone(pickles.stored_objects)
    nulls = _alone(pickles.pickled_nulls)
    designs = _alone(pickles.pickled_designs)
    record = {
        "answers": {name: _alone(call) for name, call in CALLS.items()},
        "parameters": interface.parameters(),
        "flags": interface.flags(),
        "printed": {name: repr(value) for name, value in objects.items() if name.endswith("result")},
        "nulls": _alone(pickles.answers_of, nulls),
        "printed nulls": pickles.printed(nulls),
        "designs": _alone(pickles.answers_of_designs, designs),
        "printed designs": pickles.printed(designs),
        "tables": _alone(repository.write_repository, folder / "repository"),
        "tables of designs": _alone(repository.add_designs, folder / "repository"),
    }
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(folder / "repository", Path(scratch) / "repository")
        record["repository"] = _alone(repository.answers_from, copy, record["tables"])
        copy = shutil.copytree(folder / "repository", Path(scratch) / "designs")
        record["stored designs"] = _alone(repository.designs_from, copy, record["tables of designs"])
    (folder / "record.json").write_text(json.dumps(record) + "\n")
    for name, value in {"objects": objects, "nulls": nulls, "designs": designs}.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    warnings.simplefilter("ignore", hhg.HHGWarning)
    os.environ.pop("HHG_REPOSITORY", None)
    write_record(parser.parse_args().folder)
    print(f"recorded hhg-tables {hhg.__version__}", file=sys.stderr)
