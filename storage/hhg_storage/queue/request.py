"""A request for a table, as its author sees it."""

import contextlib
import math
import numbers
import time
from collections.abc import Sequence
from typing import Any

from hhg_core.display.progress import progress_bar
from hhg_core.display.summary import Summarised, Summary
from hhg_core.display.text import listing
from hhg_core.errors import InputError, warn
from hhg_core.table.null_table import NullTable
from hhg_storage.errors import RequestFailed, StorageError
from hhg_storage.format import names
from hhg_storage.queue.tickets import NO_SERVICE, Queue, Wanted
from hhg_storage.stores import retry
from hhg_storage.tables.choice import answer
from hhg_storage.tables.reader import Reader

_LONGEST_POLL = 5.0
_SILENT_SECONDS = 3.0  # An idle service has looked at the queue by then.
_SECONDS_BETWEEN_LOOKS = 30.0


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

        After a few seconds it warns what it waits for, and whether any service is alive.

        Parameters
        ----------
        timeout : float, optional
            In seconds; by default it waits for ever.
        progress : bool, optional
            By default a bar appears in a terminal or a notebook.
        """
        return wait_for_all([self], timeout, progress)[0]

    def _table_once_built(
        self, timeout: float | None, start: float, bar: Any, notice: "_Notice"
    ) -> NullTable:
        count, before = self._wanted.n_replicates, bar.n
        while True:
            left = math.inf if timeout is None else timeout - (time.monotonic() - start)
            status = retry.retrying(self.status, retry.LONG._replace(seconds=left))
            state, reason = status["state"], status.get("reason")
            bar.set_description_str(
                reason or ("waiting for a service" if state == "queued" else state), False
            )
            bar.update(before + round(status["progress"] * count) - bar.n)
            if state == "done":
                return self._reader.get(status["table"], count)
            if state in ("failed", "cancelled"):
                ending = f"failed: {reason}" if state == "failed" else "was cancelled"
                raise RequestFailed(f"request {self.id} {ending}")
            waited = time.monotonic() - start
            if timeout is not None and waited >= timeout:
                raise RequestFailed(
                    f"request {self.id} is still {state} after {timeout:g} s, and stays filed; "
                    f"{describe_services(self._queue.services())}. 'hhg status' shows how far it is"
                )
            notice.give_if_due()
            pause = min(_LONGEST_POLL, 0.1 + waited / 10)
            time.sleep(pause if timeout is None else min(pause, timeout - waited))

    def summary(self) -> Summary:
        wanted = self._wanted
        return Summary(
            "Request", [("id", self.id), ("spec", wanted.spec), ("repository", self._queue.store.url)]
        )


class _Notice:
    """Says what a wait is for, and says it again whenever the last service goes or the first one comes."""

    def __init__(self, queue: Queue, awaited: str, timeout: float | None) -> None:
        self._queue, self._awaited, self._timeout = queue, awaited, timeout
        self._due = time.monotonic() + _SILENT_SECONDS
        self._was_served: bool | None = None

    def give_if_due(self) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        with contextlib.suppress(StorageError):  # The wait itself outlasts an outage.
            services = self._queue.services()
            if bool(services) != self._was_served:
                self._was_served = bool(services)
                warn(f"waiting for {self._awaited}: {describe_services(services)}. {self._limit()}")

    def _limit(self) -> str:
        if self._timeout is None:
            return "The wait has no limit, unless you give a timeout (--timeout)"
        return f"The timeout is {self._timeout:g} s"


def describe_services(services: list[str]) -> str:
    if not services:
        return NO_SERVICE
    if len(services) == 1:
        return f"the service {listing(services)} is alive"
    return f"the services {listing(services)} are alive"


def check_timeout(name: str, seconds: Any) -> float:
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real) or math.isnan(seconds):
        raise InputError(f"{name} must be a number of seconds, as in 600, not {seconds!r}")
    return float(seconds)


def wait_for_all(
    requests: Sequence[Request], timeout: float | None, progress: bool | None, *, is_for_each: bool = False
) -> list[NullTable]:
    """The tables of one repository's requests. The `timeout` is for all together, unless it `is_for_each`."""
    if timeout is not None:
        timeout = check_timeout("timeout", timeout)
    if not requests:
        return []
    first = requests[0]
    awaited = f"the table of {first._wanted.spec} (request {first.id})"
    if len(requests) > 1:
        awaited = f"{len(requests):,} tables, beginning with {awaited},"
    notice = _Notice(first._queue, f"{awaited} from {first._queue.store.url}", timeout)
    tables, start = [], time.monotonic()
    with progress_bar(sum(each._wanted.n_replicates for each in requests), "queued", progress) as bar:
        for request in requests:
            tables.append(request._table_once_built(timeout, start, bar, notice))
            if is_for_each:
                start = time.monotonic()
    return tables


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
