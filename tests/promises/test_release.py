"""The two promises, against the record of each release."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

import hhg
from tests.conftest import DATA
from tests.naive import assert_same_table
from tests.promises import record

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")


@pytest.fixture(params=["release-0.1"])
def release(request):
    return DATA / request.param


@pytest.fixture
def recorded(release):
    return json.loads((release / "record.json").read_text())


def assert_same(found, expected):
    """Processors differ in a statistic's last digits, which is far less than any two p-values do."""
    if isinstance(expected, list):
        assert len(found) == len(expected)
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        assert found == (
            pytest.approx(expected, rel=1e-10, abs=1e-13) if isinstance(expected, float) else expected
        )


@pytest.mark.parametrize("name", record.CALLS)
def test_seeded_tables_and_pvalues_are_the_releases(recorded, name):
    assert_same(record.CALLS[name](), recorded["answers"][name])


def test_every_name_and_argument_is_still_there(recorded):
    now = record.parameters()
    for name, parameters in recorded["parameters"].items():
        positional = [each for each in parameters if each[1] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional, name
        assert [each for each in parameters if each not in now[name]] == [], name


def test_every_flag_and_choice_is_still_there(recorded):
    now = record.flags()
    for command, flags in recorded["flags"].items():
        assert set(flags) <= set(now[command]), command


def test_pickles_load_and_work(release, recorded):
    old, new = pickle.loads((release / "objects.pickle").read_bytes()), record.stored_objects()
    for name, spec in record.SPECS.items():
        assert (old[name], old[name].key) == (spec, spec.key)
        assert (hhg.simulate(old[name], 2) == hhg.simulate(spec, 2)).all()
    assert old["table"].values == pytest.approx(new["table"].values, rel=1e-10)
    assert_same_table(old["table"], pickle.loads(pickle.dumps(old["table"])))
    assert hhg.independence_test(record.COUNTS, record.Y, table=old["table"]).pvalue == old["result"].pvalue
    for name, printed in recorded["printed"].items():
        assert repr(old[name]) == printed.replace("0.1.0", hhg.__version__)
        assert old[name].to_dict()["pvalue"] == new[name].pvalue
    assert old["result"].seed is None
    assert np.array_equal(old["study"].power(), new["study"].power())
    assert old["request"].status()["state"] == "queued"
    with pytest.raises(hhg.TableNotFound):
        old["repository"].get(record.SPECS["pairs"])
    assert all(getattr(hhg, name) is value for name, value in old["names"].items() if name != "__version__")


def test_pickles_load_before_anything_is_imported(release):
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['result'].n)"
    assert subprocess.check_output([sys.executable, "-c", code, release / "objects.pickle"]) == b"36\n"
