import pytest

from tests.tables import long_builds


@pytest.fixture
def checkpointing():
    with long_builds():
        yield
