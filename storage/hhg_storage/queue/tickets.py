"""The request queue. It lives in the store, so the store's permissions are its access control.

    requests/ID.json       what is wanted; equal requests have one ID
    requests/ID.lease-N    the N-th service to take it up; rewritten with its progress while it works
    requests/ID.outcome    done, failed or cancelled
    requests/NAME.alive    rewritten by a service for as long as it runs

Leases only prevent wasted work: two builds of one table are safe.
"""

import json
import re
import time
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote, unquote

from hhg_core.errors import InputError
from hhg_core.options import check_int, check_seed
from hhg_core.registry import spec_from_dict
from hhg_core.spec import Spec
from hhg_core.table.ranking import MAX_REPLICATES
from hhg_core.tails.plan import TailPlan
from hhg_storage import settings
from hhg_storage.format import names
from hhg_storage.format.manifest import Remarks
from hhg_storage.format.sealed import FORMAT_VERSION
from hhg_storage.stores.backends import Entry
from hhg_storage.stores.store import Store

LEASE_SECONDS = 60.0
_OBJECT = re.compile(r"requests/([^./][^/]*)\.(json|outcome|lease-(\d{1,9}))")
_SIGN_OF_LIFE = re.compile(r"requests/([^./][^/]*)\.alive")
_WITH_TAIL = 2
_LARGEST_DOCUMENT = 2**24  # A spec with many strata is long.
_OUTCOMES = ("done", "failed", "cancelled")
STATES = ("queued", "running", *_OUTCOMES)
NO_SERVICE = "no service is working; check that 'hhg serve' runs, and see its log"


@dataclass(frozen=True)
class Wanted:
    spec: Spec
    n_replicates: int
    seed: int
    tail: TailPlan | None = None
    remarks: Remarks = Remarks()

    @classmethod
    def create(
        cls,
        spec: Spec,
        n_replicates: Any,
        seed: Any,
        min_pvalue: Any = None,
        n_islands: Any = None,
        author: Any = None,
        note: Any = None,
    ) -> "Wanted":
        count = check_int("n_replicates", n_replicates, 1, MAX_REPLICATES)
        tail = TailPlan.beyond(count, min_pvalue, n_islands, seed)
        return cls(spec, count, check_seed(seed), tail, Remarks.checked(author, note))

    @property
    def id(self) -> str:
        table = names.table_name(self.spec, self.n_replicates, f"s{self.seed}")
        return names.joined(table, names.tail_name(self.spec, self.tail) if self.tail else None)


@dataclass
class Ticket:
    """The objects of one request, as one listing showed them."""

    id: str = ""
    request: Entry | None = None
    outcome: Entry | None = None
    leases: dict[int, Entry] = field(default_factory=dict)
    is_attended: bool = False
    """Whether a service has lately shown life, on this request or another."""

    @property
    def generation(self) -> int:
        """How many services have taken it up and neither finished nor handed it back."""
        return max(self.leases, default=0)


class Queue:
    def __init__(self, store: Store) -> None:
        self.store = store

    def tickets(self) -> dict[str, Ticket]:
        """Every request, oldest first."""
        return self._tickets_among(self.store.walk("requests"))

    def _tickets_among(self, entries: list[Entry]) -> dict[str, Ticket]:
        tickets: dict[str, Ticket] = defaultdict(Ticket)
        for entry in entries:
            if match := _OBJECT.fullmatch(entry.path):
                ticket = tickets[match[1]]
                ticket.id = match[1]
                if match[3]:
                    ticket.leases[int(match[3])] = entry
                else:
                    setattr(ticket, "request" if match[2] == "json" else "outcome", entry)
        signs = [
            entry for each in tickets.values() for entry in (each.outcome, *each.leases.values()) if entry
        ]
        is_attended = any(map(_is_recent, [*signs, *signs_of_life(entries).values()]))
        for ticket in tickets.values():
            ticket.is_attended = is_attended
        filed = sorted((ticket.request.modified, id) for id, ticket in tickets.items() if ticket.request)
        return {id: tickets[id] for _, id in filed}

    def services(self) -> list[str]:
        """The names of those that are alive. One of version 0.3 or before shows only while it builds."""
        entries = self.store.walk("requests")
        alive = {name for name, entry in signs_of_life(entries).items() if _is_recent(entry)}
        for ticket in self._tickets_among(entries).values():
            if not ticket.outcome and (lease := self.live_lease(ticket, time.time())):
                alive.add(str(lease.get("service")))
        return sorted(alive)

    def show_life(self, service: str) -> None:
        self.store.write(_sign_of(service), _encode({"service": service}), durable=False)

    def sign_off(self, service: str) -> None:
        self.store.delete(_sign_of(service))

    def submit(self, wanted: Wanted) -> None:
        """File a request, or join an equal one. One that has ended is queued afresh."""
        ticket = self.tickets().get(wanted.id)
        fields = {"spec": wanted.spec.to_dict(), "n_replicates": wanted.n_replicates, "seed": wanted.seed}
        fields |= wanted.remarks.given | {"filed_by": wanted.remarks.author or settings.user_name()}
        if wanted.tail:  # An older service then asks for its own upgrade.
            depth = {"min_pvalue": 10.0**-wanted.tail.digits, "n_islands": wanted.tail.n_islands}
            fields |= {"format_version": _WITH_TAIL, **depth}
        path, data = f"requests/{wanted.id}.json", _encode(fields)
        if ticket and not ticket.outcome:
            return
        self.store.write(path, data)
        for lease in ticket.leases.values() if ticket else ():
            self.store.delete(lease.path)
        if ticket:
            self.store.delete(f"requests/{wanted.id}.outcome")

    def wanted(self, ticket: Ticket) -> Wanted:
        """What a request asks for. Anyone who can write may have put anything there."""
        fields = self._document(ticket.request)
        if not {"format_version", "spec", "n_replicates", "seed"} <= fields.keys():
            raise InputError("malformed request: not JSON with format_version, spec, n_replicates and seed")
        if fields["format_version"] not in (FORMAT_VERSION, _WITH_TAIL):
            raise InputError(
                f"the request has format version {fields['format_version']!r}; upgrade the service"
            )
        given = map(fields.get, ("n_replicates", "seed", "min_pvalue", "n_islands", "author", "note"))
        wanted = Wanted.create(spec_from_dict(fields["spec"]), *given)
        if wanted.id != ticket.id:
            raise InputError(f"malformed request: what it asks for has the ID {wanted.id}; file it again")
        return wanted

    def finish(self, id: str, state: str, **details: Any) -> bool:
        """Record how a request ended, unless it has ended already."""
        return self.store.create(f"requests/{id}.outcome", _encode({"state": state, **details}))

    def cancel(self, request: str) -> None:
        """Withdraw the request whose ID this is, or begins."""
        id = names.completed(request, self.tickets(), "request", "hhg status")
        if not self.finish(id, "cancelled"):
            raise InputError(f"request {id} has ended already; 'hhg status' shows how")

    def forget(self, ticket: Ticket) -> None:
        # The request goes before its outcome, or a service would see it as new.
        for entry in (ticket.request, *ticket.leases.values(), ticket.outcome):
            if entry:
                self.store.delete(entry.path)

    def live_lease(self, ticket: Ticket, now: float) -> dict[str, Any] | None:
        entry = ticket.leases.get(ticket.generation)
        lease = self._document(entry)
        seconds = lease.get("seconds")
        valid_for = seconds if isinstance(seconds, int | float) else LEASE_SECONDS
        return lease if entry and now - entry.modified < valid_for else None

    def status(self, ticket: Ticket) -> dict[str, Any]:
        filed = datetime.fromtimestamp(ticket.request.modified if ticket.request else 0, UTC)
        status = {"id": ticket.id, "state": "queued", "filed": filed.isoformat(timespec="seconds")}
        details: dict[str, Any] = {"progress": 0.0, "service": None, "reason": None, "table": None}
        fields = self._document(ticket.request)
        filed_by = fields.get("filed_by") or fields.get("author")
        details["filed_by"] = filed_by if isinstance(filed_by, str) else None
        if ticket.outcome:
            outcome = self._document(ticket.outcome)
            if outcome.get("state") not in _OUTCOMES:
                outcome = {"state": "failed", "reason": "its outcome cannot be read; file it again"}
            details |= {name: str(outcome[name]) for name in ("state", "reason", "table") if name in outcome}
            details["progress"] = float(outcome["state"] == "done")
        elif (
            lease := self.live_lease(ticket, time.time())
        ) is not None:  # Readers cannot ask the store's clock.
            progress = lease.get("progress")
            details |= {"state": "running", "service": str(lease.get("service"))}
            details["progress"] = progress if isinstance(progress, float) and 0 <= progress <= 1 else 0.0
            details["reason"] = str(lease["stalled"]) if lease.get("stalled") else None
        elif not ticket.is_attended and time.time() - filed.timestamp() > LEASE_SECONDS:
            details["reason"] = NO_SERVICE
        return {**status, **details}

    def _document(self, entry: Entry | None) -> dict[str, Any]:
        """A JSON object; an empty one if it is missing or malformed."""
        data = self.store.read(entry.path) if entry and entry.size <= _LARGEST_DOCUMENT else None
        try:
            document = json.loads(data or b"")
        except (ValueError, RecursionError):
            return {}
        return document if isinstance(document, dict) else {}


@dataclass
class Lease:
    """A service's hold on a request."""

    queue: Queue
    id: str
    generation: int
    service: str
    seconds: float
    progress: float = 0.0
    stalled: str | None = None
    """Why nothing is progressing."""

    @property
    def _path(self) -> str:
        return f"requests/{self.id}.lease-{self.generation}"

    def _bytes(self) -> bytes:
        fields = {"service": self.service, "seconds": self.seconds, "progress": self.progress}
        return _encode(fields | ({"stalled": self.stalled} if self.stalled else {}))

    def take(self) -> bool:
        if not self.queue.store.create(self._path, self._bytes()):
            return False
        if self._is_current():  # The listing that led here may have been out of date.
            return True
        self.release()
        return False

    def renew(self) -> bool:
        """False once the request has ended, or another service has taken it over."""
        if is_current := self._is_current():
            self.queue.store.write(self._path, self._bytes(), durable=False)
        return is_current

    def _is_current(self) -> bool:
        ticket = self.queue.tickets().get(self.id)
        return not (ticket is None or ticket.outcome or ticket.generation > self.generation)

    def release(self) -> None:
        self.queue.store.delete(self._path)


def signs_of_life(entries: list[Entry]) -> dict[str, Entry]:
    """By the service's name. A service that was killed leaves its own behind."""
    return {unquote(match[1]): entry for entry in entries if (match := _SIGN_OF_LIFE.fullmatch(entry.path))}


def _sign_of(service: str) -> str:
    return f"requests/{quote(service, safe='')}.alive"


def _is_recent(entry: Entry) -> bool:
    return time.time() - entry.modified < LEASE_SECONDS


def _encode(fields: dict[str, Any]) -> bytes:
    return json.dumps({"format_version": FORMAT_VERSION, **fields}, indent=1).encode()
