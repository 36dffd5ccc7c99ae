"""A request for a table, as its author sees it."""

import math
import time
from typing import Any

from hhg_core.display.progress import progress_bar
from hhg_core.display.summary import Summarised, Summary
from hhg_core.errors import warn
from hhg_core.table.null_table import NullTable
from hhg_storage.errors import RequestFailed
from hhg_storage.format import names
from hhg_storage.queue.tickets import Queue, Wanted
from hhg_storage.stores import retry
from hhg_storage.tables.choice import answer
from hhg_storage.tables.reader import Reader

_LONGEST_POLL = 5.0


class _Unnamed(int):
    """A default that can be told from the same number given by the caller."""


ANY_SEED = _Unnamed(0)


class Request(Summarised):
    """A table that a service is asked to build. `Repository.request` makes one."""

    def __init__(self, reader: Reader, wanted: Wanted, minds_seed: bool = False) -> None:
        self._reader, self._wanted, self._queue = reader, wanted, Queue(reader.catalogue.store)
        self._minds_seed = minds_seed

    def __setstate__(self, state: dict[str, Any]) -> None:
        holder = vars(state["_repository"]) if "_repository" in state else state  # As version 0.1 pickled it.
        Request.__init__(self, holder["_reader"], state["_wanted"], state.get("_minds_seed", False))

    @property
    def id(self) -> str:
        return self._wanted.id

    def status(self) -> dict[str, Any]:
        """Its `state` ("queued", "running", "done", "failed" or "cancelled"), `progress` and `reason`."""
        queue = self._queue
        ticket = queue.tickets().get(self.id)
        status = queue.status(ticket) if ticket else {"id": self.id, "state": "cancelled", "progress": 0.0}
        # Asked second: a table is published before its request is marked done.
        if table := self._answer():
            return {**status, "state": "done", "progress": 1.0, "reason": None, "table": table}
        if status["state"] == "done":
            reason = "its table has since been damaged or removed; file it again"
            return {**status, "state": "failed", "reason": reason, "table": None}
        return status

    def _answer(self) -> str | None:
        """The name of the table that answers it. Warns once if that is not of the seed which was named."""
        wanted = self._wanted
        name = answer(self._reader.catalogue, wanted.spec, wanted.n_replicates, wanted.tail).name(wanted.tail)
        if name and self._minds_seed and (surprise := _other_seed(wanted, name)):
            self._minds_seed = False
            warn(surprise)
        return name

    def cancel(self) -> None:
        """Withdraw it, for everyone who asked for the same table."""
        self._queue.cancel(self.id)

    def wait(self, timeout: float | None = None, *, progress: bool | None = None) -> NullTable:
        """The table, once it is built. After a timeout or an interrupt, the request stays filed.

        Parameters
        ----------
        timeout : float, optional
            In seconds; by default it waits for ever.
        progress : bool, optional
            By default a bar appears in a terminal or a notebook.
        """
        start = time.monotonic()
        with progress_bar(self._wanted.n_replicates, "queued", progress) as bar:
            while True:
                left = math.inf if timeout is None else timeout - (time.monotonic() - start)
                status = retry.retrying(self.status, retry.LONG._replace(seconds=left))
                state, reason = status["state"], status.get("reason")
                bar.set_description_str(
                    reason or ("waiting for a service" if state == "queued" else state), False
                )
                bar.update(round(status["progress"] * self._wanted.n_replicates) - bar.n)
                if state == "done":
                    return self._reader.get(status["table"], self._wanted.n_replicates)
                if state in ("failed", "cancelled"):
                    ending = f"failed: {reason}" if state == "failed" else "was cancelled"
                    raise RequestFailed(f"request {self.id} {ending}")
                waited = time.monotonic() - start
                if timeout is not None and waited >= timeout:
                    raise RequestFailed(
                        f"request {self.id} is still {state} after {timeout:g} s, and stays filed; "
                        "see 'hhg status', and check that 'hhg serve' is running"
                    )
                pause = min(_LONGEST_POLL, 0.1 + waited / 10)
                time.sleep(pause if timeout is None else min(pause, timeout - waited))

    def summary(self) -> Summary:
        wanted = self._wanted
        return Summary(
            "Request", [("id", self.id), ("spec", wanted.spec), ("repository", self._queue.store.url)]
        )


def submit(reader: Reader, wanted: Wanted, minds_seed: bool) -> Request:
    """File a request, unless a stored table answers it already."""
    request = Request(reader, wanted, minds_seed)
    if not request._answer():
        request._queue.submit(wanted)
    return request


def _other_seed(wanted: Wanted, name: str) -> str | None:
    table, tail = names.split(name)
    if names.origin_of(table) not in ("exact", f"s{wanted.seed}"):
        part = "table"
    elif wanted.tail and tail and names.plan_of(tail).seed != wanted.seed:
        part = "tail"
    else:
        return None
    return (
        f"the request for seed {wanted.seed} is answered by {name}, whose {part} is not of that seed; "
        f"for that very {part}, give the same arguments to hhg.build_table or 'hhg build'"
    )
