"""Who filed a request, whether anyone will answer it, and finding it among many."""

import json
import os
import time

import pytest

import hhg
from hhg._cli.main import main
from hhg_storage.queue.tickets import Queue
from hhg_storage.repository import catalogue_of
from tests.servers import wait_for
from tests.tables import SPEC, serving

PAIRS = hhg.IndependenceSpec(12, n_atoms=4)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setenv("HHG_REPOSITORY", str(tmp_path))
    monkeypatch.delenv("HHG_USER", raising=False)
    return hhg.Repository()


def printed(capsys, command, field):
    assert main([*command.split(), "--json"]) == 0
    return [each[field] for each in json.loads(capsys.readouterr().out)]


def test_requests_say_who_filed_them_and_can_be_filtered(lab, monkeypatch, capsys):
    monkeypatch.setenv("LOGNAME", "ada")
    ada = lab.request(SPEC, 50)
    grace = lab.request(PAIRS, 50, author="Grace")
    monkeypatch.setenv("HHG_USER", "lin")
    lin = lab.request(PAIRS, 60)
    lin.cancel()
    assert ada.status()["filed_by"].startswith("ada@")
    for flags, found in {
        "--filed-by ada": [ada],
        "--filed-by Grace": [grace],
        "--state cancelled --state failed --filed-by lin": [lin],
        "--family independence --state queued": [grace],
        "--n 13:1e6": [ada],
    }.items():
        assert printed(capsys, f"status {flags}", "id") == [each.id for each in found]
    assert main(["status"]) == 0
    assert "Grace" in capsys.readouterr().out
    with pytest.raises(hhg.InputError, match="state"):
        lab.status(state="waiting")


def test_tables_can_be_filtered(lab, capsys):
    small, large, other = (
        hhg.build_table(*each, lab).name for each in [(PAIRS, 20), (PAIRS, 40), (SPEC, 40)]
    )
    assert printed(capsys, "list --n 12", "name") == [small, large]
    assert printed(capsys, "list --min-replicates 30", "name") == [large, other]
    assert [each["name"] for each in lab.list(family="ksample", n=range(1000))] == [other]


def test_an_idle_service_shows_until_it_stops(repo):
    assert repo.services() == []
    with serving(repo) as service:
        assert wait_for(repo.services) == [service.name]
    assert repo.services() == []


def test_a_killed_services_sign_fades_and_is_cleaned(lab, tmp_path):
    Queue(catalogue_of(lab).store).show_life("a/b")
    assert lab.services() == ["a/b"]
    (sign,) = (tmp_path / "requests").iterdir()
    os.utime(sign, (time.time() - 500,) * 2)
    assert lab.services() == []
    lab.clean(0)
    assert not sign.exists()


def test_a_wait_says_once_what_it_is_for_and_whether_a_service_is_alive(lab, monkeypatch):
    monkeypatch.setattr("hhg_storage.queue.request._SILENT_SECONDS", 0)
    monkeypatch.setattr("hhg_storage.queue.request._SECONDS_BETWEEN_LOOKS", 0)
    request = lab.request(SPEC, 50)
    for services in ("no service is working", "the service 'busy' is alive"):
        with (
            pytest.warns(hhg.HHGWarning, match=f"waiting for .*{request.id}.*{services}.*0.3 s") as said,
            pytest.raises(hhg.RequestFailed, match=services),
        ):
            request.wait(0.3)
        assert len(said) == 1
        Queue(catalogue_of(lab).store).show_life("busy")
    with pytest.raises(hhg.InputError, match="number of seconds"):
        request.wait("1m")
