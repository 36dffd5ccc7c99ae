"""Any order of operations, and a store that fails at any request, against a model: a set of names."""

import contextlib
import itertools
import tempfile
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings, strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

import hhg
from hhg_storage.format import names
from hhg_storage.repository import catalogue_of
from hhg_storage.stores import retry
from hhg_storage.stores.backends import Folder
from tests.naive import assert_same_table
from tests.tables import SPEC, harm, paths, reference, reopened, work_off

SPECS = [SPEC, hhg.KSampleSpec((20, 31), n_atoms=10, m_max=4)]
TABLES = st.tuples(st.sampled_from(SPECS), st.sampled_from([30, 60]))
# The first request that fails, how many do, and whether they are applied all the same.
FAULTS = st.none() | st.tuples(st.integers(0, 45), st.sampled_from([1, 2, 10**6]), st.booleans())


def built_name(spec, count):
    return names.table_name(spec, count, "s0")


@contextlib.contextmanager
def failing(fault):
    first, length, is_applied = fault or (0, 0, False)
    counter = itertools.count()

    def wrapped(method):
        def request(*arguments):
            if not first <= next(counter) < first + length:
                return method(*arguments)
            if is_applied:
                with contextlib.suppress(OSError):
                    method(*arguments)
            raise ConnectionResetError

        return request

    requests = ("read", "write", "children", "delete", "delete_tree")
    with mock.patch.multiple(Folder, **{name: wrapped(getattr(Folder, name)) for name in requests}):
        yield


class Lab(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.repo, self.mirror = (hhg.Repository(f"{self.folder.name}/{name}") for name in ("repo", "mirror"))
        self.repo.write_index()
        self.tables, self.mirrored, self.index_may_lag = {}, set(), False

    def teardown(self):
        self.folder.cleanup()

    def attempt(self, fault, action):
        """Whether it ended well. Only a lasting outage may keep it from that."""
        is_lasting = fault is not None and fault[1] > 2
        self.index_may_lag |= is_lasting
        try:
            with failing(fault):
                action()
        except hhg.StoreUnreachable:
            assert is_lasting
            return False
        return True

    def publishing(self, name, table, fault, action):
        if self.attempt(fault, action) or name in self.listed():
            self.tables[name] = table

    def listed(self):
        return {each["name"] for each in self.repo.list()}

    @rule(table=TABLES, fault=FAULTS, keep=st.booleans())
    def build(self, table, fault, keep):
        options = {"threads": 1, "task_size": 30, "keep_replicates": keep}
        self.publishing(
            built_name(*table), table, fault, lambda: hhg.build_table(*table, self.repo, **options)
        )

    @rule(table=TABLES, fault=FAULTS)
    def put(self, table, fault):
        made = reference(*table[::-1])
        name = hhg.Repository("memory://names").put(made).name
        self.publishing(name, table, fault, lambda: self.repo.put(made))

    @rule(table=TABLES, fault=FAULTS, is_cancelled=st.booleans())
    def request(self, table, fault, is_cancelled):
        is_answered = any(spec == table[0] and count >= table[1] for spec, count in self.tables.values())
        self.attempt(fault, lambda: self.repo.request(*table))
        request = self.repo.request(*table)
        assert request.status()["state"] == ("done" if is_answered else "queued")
        if is_cancelled and not is_answered:
            request.cancel()
        work_off(self.repo)
        assert request.status()["state"] == ("cancelled" if is_cancelled and not is_answered else "done")
        if not (is_answered or is_cancelled):
            self.tables[request.id] = table

    @rule(data=st.data(), fault=FAULTS)
    def remove(self, data, fault):
        if self.tables:
            name = data.draw(st.sampled_from(sorted(self.tables)))
            if self.attempt(fault, lambda: self.repo.remove(name)) or name not in self.listed():
                del self.tables[name]

    @rule(fault=FAULTS)
    def copy(self, fault):
        is_whole = self.attempt(fault, lambda: self.repo.copy(self.mirror))
        before, self.mirrored = self.mirrored, {each["name"] for each in self.mirror.list()}
        assert (
            (before | self.tables.keys() if is_whole else before)
            <= self.mirrored
            <= before | self.tables.keys()
        )
        assert not self.mirrored or not any(self.mirror.verify().values())

    @rule(fault=FAULTS)
    def clean(self, fault):
        with mock.patch("hhg_storage.tables.staging.LIVE_SECONDS", -1):
            if self.attempt(fault, lambda: self.repo.clean(0)):
                assert len(paths(self.repo, "tables")) == 12 * len(self.tables)

    @rule(table=TABLES, data=st.data())
    def damage_and_repair(self, table, data):
        if (name := built_name(*table)) in self.tables:
            own = [
                path for path in paths(self.repo, "tables") if name in path and not path.endswith(".pending")
            ]
            harm(self.repo._store, data.draw(st.sampled_from(own)), "flipped")
            assert self.repo.verify(name)[name]
            hhg.build_table(*table, self.repo, threads=1)

    @invariant()
    def the_repository_is_the_model(self):
        assert self.listed() == self.tables.keys()
        assert (
            self.index_may_lag or {each["name"] for each in catalogue_of(self.repo).index()} == self.listed()
        )
        for spec in SPECS:
            if counts := [count for each, count in self.tables.values() if each == spec]:
                assert_same_table(reopened(self.repo).get(spec), reference(max(counts), spec))
            else:
                with pytest.raises(hhg.TableNotFound):
                    self.repo.get(spec)


def test_the_repository_follows_its_model(monkeypatch, impatient):
    monkeypatch.setattr(retry, "LONG", retry.Patience((0,)))
    limits = {"max_examples": 25, "stateful_step_count": 12, "suppress_health_check": list(HealthCheck)}
    run_state_machine_as_test(
        Lab, settings=settings(derandomize=True, database=None, deadline=None, **limits)
    )
