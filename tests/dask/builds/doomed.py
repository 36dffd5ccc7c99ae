"""The `hhg` command, killed with SIGKILL just before a chosen write: python doomed.py PATTERN ARGUMENTS..."""

import os
import re
import signal
import sys

from hhg._cli.main import main
from hhg_dask.builds import driver
from hhg_storage.stores.store import Store


def doom(method, pattern):
    def write(store, path, *arguments, **options):
        if re.search(pattern, path):
            os.kill(os.getpid(), signal.SIGKILL)
        return method(store, path, *arguments, **options)

    return write


if __name__ == "__main__":
    Store.write, Store.create = (doom(method, sys.argv[1]) for method in (Store.write, Store.create))
    driver.UNSAVED_SECONDS = 0
    sys.exit(main(sys.argv[2:]))
