import pytest

from hhg_storage.stores import retry


@pytest.fixture
def impatient(monkeypatch):
    """Three tries of each request, without the pauses between them."""
    monkeypatch.setattr(retry, "BRIEF", retry.Patience((0, 0)))
