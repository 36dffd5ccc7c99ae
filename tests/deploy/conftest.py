import shutil

import pytest

import hhg


@pytest.fixture(scope="session")
def openssl():
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")


@pytest.fixture(scope="session")
def kernels(tmp_path_factory):
    """The Numba cache of both deployments' workers, so that only the first has to compile."""
    return tmp_path_factory.mktemp("kernels")


@pytest.fixture
def assert_equals_threaded_build(tmp_path):
    """Compares the bytes of a table's arrays with those of a build on this process's threads."""

    def check(table, spec, n_replicates, seed):
        expected = hhg.build_table(spec, n_replicates, tmp_path / "threaded", seed, threads=1)
        assert table.name == expected.name
        for array in ("ranks", "values", "tail_rows", "minp_counts", "fisher"):
            assert getattr(table, array).tobytes() == getattr(expected, array).tobytes()

    return check
