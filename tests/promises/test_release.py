"""The two promises, against the record of each release."""

import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest

import hhg
from tests.conftest import DATA
from tests.naive import assert_same_table
from tests.promises import interface, pickles, record, repository, samples, studies

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

RECORDS = {
    path.parent.name: json.loads(path.read_text()) for path in sorted(DATA.glob("release-*/record.json"))
}
# Given `n_replicates`, a screen's last stage is the single test's null, which tests/client/nulls checks. That
# is a listing, or the ordinary table, for some pairs that 0.2 drew 299 replicates for.
SINGLE_TESTS_NULL = {
    *(f"exact screen, {name}" for name in ("n_replicates", "fisher", "pearson", "target", "against names")),
    "exact screen, min_pvalue, n_replicates",
}
CORRECTED = "pooled strata:"  # Without a table, `strata` had a statistic that could miss any effect.
# These pairs differ at 0.05, but not by the shift that the release named.
NO_SHIFT = {"covariate: screen of groups with gaps": 4}
# These estimates held the bias that strata add, and are now smaller. No p-value rests on them.
LESS_BIASED = {
    f"information: {name}"
    for name in (
        "strata",
        "two strata",
        "covariate",
        "tied covariate",
        "two covariates",
        "three covariates",
        "covariate in strata",
    )
}
RECORDED_CALLS = dict.fromkeys(
    name for recorded in RECORDS.values() for name in recorded["answers"] if not name.startswith(CORRECTED)
)
since_designs = pytest.mark.parametrize("release", list(RECORDS)[2:], indirect=True)
since_tails = pytest.mark.parametrize("release", list(RECORDS)[1:], indirect=True)


@pytest.fixture(params=RECORDS)
def release(request):
    return DATA / request.param


@pytest.fixture
def recorded(release):
    return RECORDS[release.name]


def as_printed_now(text, release):
    return text.replace(release.name.removeprefix("release-") + ".0", hhg.__version__)


def assert_same(found, expected, where=""):
    """Processors differ in a statistic's last digits, which is far less than any two p-values do."""
    if isinstance(expected, dict):  # Results may gain fields and columns.
        for name, value in expected.items():
            assert_same(found[name], value, f"{where}/{name}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for place, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{where}/{place}")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-10, abs=0 if "pvalue" in where else 1e-13), where
    else:
        assert found == expected, where


def assert_lines_are_still_printed(pickled, printed, release):
    for name, text in pickles.printed(pickled).items():
        lines = [line.split() for line in text.splitlines()]
        old = as_printed_now(printed[name], release).splitlines()
        assert [line for line in old if line.split() not in lines] == [], name


def without_the_drawn_null(found, expected):
    """The columns that do not depend on it. The p-values must agree within its error."""
    old, new = (np.array(each["pvalue"], float) for each in (expected, found))
    assert (np.abs(new - old) <= 0.03 + 4 * np.sqrt(old * (1 - old) / 299)).all()
    changed = ["statistic", "pvalue", "qvalue", "m", "l", "at_floor", "n_replicates", "standard_error"]
    changed += ["from_tail"]
    return {column: values for column, values in expected.items() if column not in changed}


@pytest.mark.parametrize("name", RECORDED_CALLS)
def test_seeded_tables_and_pvalues_are_the_releases(name):
    found = record.CALLS[name]()
    for release, recorded in RECORDS.items():
        if name not in recorded["answers"]:
            continue
        expected = recorded["answers"][name]
        if release == "release-0.2" and name in SINGLE_TESTS_NULL:
            expected = without_the_drawn_null(found, expected)
        if name in LESS_BIASED:
            assert (
                found[0] < expected[0] and found[2] < expected[2]
            )  # The other has Miller and Madow's correction.
            continue
        if name in NO_SHIFT:
            directions = [*expected["direction"]]
            directions[NO_SHIFT[name]] = "other"
            expected = expected | {"direction": directions}
        assert_same(found, expected, release)


def test_every_name_and_argument_is_still_there(recorded):
    now = interface.parameters()
    for name, parameters in recorded["parameters"].items():
        positional = [each for each in parameters if each[1] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional, name
        assert [each for each in parameters if each not in now[name]] == [], name


def _flags_and_choices(entries):
    """Each flag with each of its choices, since a later version may add some."""
    parted = (entry.partition(" ") for entry in entries)
    return {(flag, choice) for flag, _, choices in parted for choice in choices.strip("{}").split(",")}


def test_every_flag_and_choice_is_still_there(recorded):
    now = interface.flags()
    for command, flags in recorded["flags"].items():
        assert _flags_and_choices(flags) <= _flags_and_choices(now[command]), command


def test_pickles_load_and_work(release, recorded):
    old, new = pickle.loads((release / "objects.pickle").read_bytes()), pickles.stored_objects()
    for name, spec in samples.SPECS.items():
        assert (old[name], old[name].key) == (spec, spec.key)
        assert (hhg.simulate(old[name], 2) == hhg.simulate(spec, 2)).all()
    assert old["table"].values == pytest.approx(new["table"].values, rel=1e-10)
    assert_same_table(old["table"], pickle.loads(pickle.dumps(old["table"])))
    assert hhg.independence_test(samples.COUNTS, samples.Y, table=old["table"]).pvalue == old["result"].pvalue
    for name, printed in recorded["printed"].items():
        assert repr(old[name]) == as_printed_now(printed, release)
        assert old[name].to_dict()["pvalue"] == new[name].pvalue
    assert old["result"].seed == (None if release.name == "release-0.1" else 0)
    assert np.array_equal(old["study"].power(), new["study"].power())
    assert old["request"].status()["state"] == "queued"
    with pytest.raises(hhg.TableNotFound):
        old["repository"].get(samples.SPECS["pairs"])
    assert all(getattr(hhg, name) is value for name, value in old["names"].items() if name != "__version__")


def test_pickles_load_before_anything_is_imported(release):
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['result'].n)"
    assert subprocess.check_output([sys.executable, "-c", code, release / "objects.pickle"]) == b"36\n"


@since_tails
def test_pickled_margins_tails_and_listed_nulls_answer_and_print(release, recorded):
    nulls = pickle.loads((release / "nulls.pickle").read_bytes())
    assert nulls["specs"] == samples.MARGINS
    assert_same(pickles.answers_of(nulls), recorded["nulls"])
    assert_lines_are_still_printed(nulls, recorded["printed nulls"], release)


@since_designs
def test_pickled_specs_tables_and_results_of_designs_answer_and_print(release, recorded):
    designs = pickle.loads((release / "designs.pickle").read_bytes())
    for use, (test, x, y, design) in studies.USES.items():
        assert designs["specs"][use] == test(x, y, **design, **studies.SMALL, **samples.FEW).spec
    assert_same(pickles.answers_of_designs(designs), recorded["designs"])
    assert_lines_are_still_printed(designs, recorded["printed designs"], release)


@since_tails
def test_a_stored_repository_is_sound_answers_alike_and_has_its_requests_served(release, recorded, tmp_path):
    folder, held = shutil.copytree(release / "repository", tmp_path / "repo"), recorded["repository"]
    sound = dict.fromkeys(held["contents"]["tables"] + held["contents"]["tails"])
    assert hhg.Repository(folder).verify() == sound
    assert sorted(hhg.Repository(folder).copy(tmp_path / "copy")) == sorted(sound)
    assert_same(repository.answers_from(folder, recorded["tables"]), held)
    assert set(hhg.Repository(folder).verify().values()) == {None}


@since_designs
def test_stored_tables_of_designs_are_found_answer_alike_and_are_extended(release, recorded, tmp_path):
    folder = shutil.copytree(release / "repository", tmp_path / "repo")
    assert_same(repository.designs_from(folder, recorded["tables of designs"]), recorded["stored designs"])
