"""Standard tables, and the analyses that borrow from them."""

import json
import pickle
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hhg
from hhg._cli.main import main
from hhg_core.borrowing.standard import lenders_of

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*limit the discov")

COUNT = 400
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(96, 4)), columns=["a", "b", "c", "age"])
DATA["b"] += DATA.a
DATA.loc[:2, "c"] = np.nan
LABELS = np.array(["p", "q", "r"]).repeat([11, 13, 72])
SHIFTED, HALVES = DATA.a + 3 * (LABELS == "p"), LABELS == "p"
SPLITS = [(11, 85), (13, 83), (24, 72), (11, 72), (13, 72), (11, 13, 72), (10, 83), (13, 80), (24, 69)]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The standard tables that these data need."""
    folder = tmp_path_factory.mktemp("standard")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HHG_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        hhg.build_standard(COUNT, folder, n=(81, 99), groups=(), tails=False, threads=1)
        lenders = {lender for sizes in SPLITS for lender in lenders_of(hhg.KSampleSpec(sizes))}
        hhg.build_tables(lenders, COUNT, folder, threads=1)
    return folder


@pytest.fixture
def lab(built, tmp_path):
    return shutil.copytree(built, tmp_path / "lab")


@pytest.fixture
def borrow(lab):
    return {"repository": lab, "if_missing": "borrow", "n_replicates": COUNT, "threads": 1}


@pytest.fixture
def command(capsys, lab):
    def run(words, *, fails=False):
        assert bool(main([*words.split(), "--repo", str(lab)])) == fails
        out, err = capsys.readouterr()
        return err if fails else json.loads(out) if "--json" in words else out

    return run


def test_a_test_borrows_and_says_so(borrow, lab, private_cache):
    result = hhg.independence_test(DATA.a, DATA.age, **borrow)
    tables = [hhg.Repository(lab).get(hhg.IndependenceSpec(n)) for n in (80, 100)]
    assert result.pvalue == hhg.BorrowedNull(result.spec, tables).lookup(result.statistics).pvalue
    assert (result.n, result.level, result.to_dict()["level"]) == (96, "approximate", "approximate")
    for table in tables:
        assert table.name in repr(result)
        assert table.name in result.to_dict()["table"]["name"]
    assert "approximate level" in repr(result)
    assert pickle.loads(pickle.dumps(result)).table.lookup(result.statistics).pvalue == result.pvalue
    assert not list(private_cache.rglob("*.zarr"))
    assert hhg.misses(lab).specs == []


def test_the_datas_own_table_comes_first(borrow, lab):
    own = hhg.build_table(hhg.KSampleSpec((11, 85)), COUNT, lab)
    result = hhg.ksample_test(DATA.a, HALVES, **borrow)
    assert (result.table.name, result.level) == (own.name, "exact")


def test_a_borrowed_null_or_its_name_repeats_a_test(borrow, lab):
    first = hhg.ksample_test(DATA.a, HALVES, **borrow)
    hhg.build_table(first.table.sources[0].spec, 2 * COUNT, lab)
    assert hhg.ksample_test(DATA.a, HALVES, **borrow).n_replicates == 2 * COUNT
    for table in (first.table, first.table.name):
        again = hhg.ksample_test(DATA.a, HALVES, table=table, repository=lab)
        assert (again.pvalue, again.level) == (first.pvalue, "approximate")
    with pytest.raises(hhg.TableMismatch, match="the table is for groups"):
        hhg.ksample_test(DATA.a, LABELS == "q", table=first.table.name, repository=lab)
    with pytest.raises(hhg.TableMismatch, match="borrows only from"):
        hhg.ksample_test(DATA.a, HALVES, table=first.table.name.replace("11,85", "48,48"), repository=lab)
    with pytest.raises(hhg.InputError, match="not the name of a borrowed null"):
        hhg.ksample_test(DATA.a, HALVES, table=first.table.name.replace("11,85", "x"), repository=lab)


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (np.arange(96) < 9, {}),
        (np.arange(96) < 48, {}),  # Its standard table is not stored.
        (HALVES, {"m_max": 3}),
        (HALVES, {"n_replicates": COUNT + 1}),
    ],
)
def test_what_cannot_be_borrowed_is_built(borrow, labels, options):
    with pytest.warns(hhg.HHGWarning, match="building in the local cache") as caught:
        result = hhg.ksample_test(DATA.a, labels, **borrow | options)
    assert isinstance(result.table, hhg.NullTable)
    assert result.level == "exact"
    assert "borrow" not in str(caught[0].message).partition("building")[2]


@pytest.mark.parametrize("options", [{"ties": "exact"}, {"ties": "auto"}, {"strata": np.arange(96) % 2}])
def test_kept_ties_and_designs_never_borrow(borrow, options):
    with warnings.catch_warnings(action="ignore"):
        result = hhg.ksample_test(DATA.a.clip(0), HALVES, **borrow, **options)
    assert (result.table.is_approximate, result.level) == (False, "exact")


def test_a_depth_beyond_the_standard_tails_is_not_borrowed(borrow):
    def origin(min_pvalue):
        data = DATA[["a"]].assign(label=HALVES)
        return repr(hhg.pairwise(data, groups="label", dry_run=True, min_pvalue=min_pvalue, **borrow))

    assert "borrowed from" in origin(1e-12)
    assert "borrowed from" not in origin(1e-13)


def test_a_dry_run_prices_a_standard_tail_once_for_all_the_sizes_that_share_it(borrow):
    def price(data):
        plan = hhg.pairwise(data, nan_policy="omit", dry_run=True, min_pvalue=1e-12, **borrow)
        return repr(plan).partition("tails to 1e-12 take")[2]

    assert price(DATA) == price(DATA[["a", "b"]]) != ""


def test_the_default_builds_and_says_that_it_could_borrow(borrow, lab):
    with pytest.warns(hhg.HHGWarning, match="could answer at once.*if_missing='borrow'"):
        result = hhg.ksample_test(DATA.a, HALVES, repository=lab, n_replicates=COUNT)
    assert result.level == "exact"
    with pytest.warns(hhg.HHGWarning, match="raise n_replicates$"):
        hhg.ksample_test(DATA.a, np.arange(96) < 48, repository=lab, n_replicates=COUNT)


def test_the_environment_sets_the_default_only(lab, monkeypatch, command, tmp_path):
    def level(**options):
        return hhg.ksample_test(DATA.a, HALVES, repository=lab, n_replicates=COUNT, **options).level

    DATA.assign(label=HALVES).to_csv(file := tmp_path / "data.csv", index=False)
    words = f"test {file} --x a --groups label --replicates {COUNT} --json"
    monkeypatch.setenv("HHG_IF_MISSING", "borrow")
    assert level() == command(words)["level"] == "approximate"
    assert "has no table" in command(f"{words} --if-missing raise", fails=True)
    with pytest.warns(hhg.HHGWarning, match="building"):
        assert level(if_missing="build") == "exact"
    monkeypatch.setenv("HHG_IF_MISSING", "lend")
    with pytest.raises(hhg.InputError, match="HHG_IF_MISSING.*borrow"):
        level()


def test_a_damaged_standard_table_gives_no_pvalue(borrow, lab):
    group = next(lab.glob("tables/independence-n100-*/*.zarr"))
    chunk = max((each for each in group.rglob("*") if each.is_file()), key=lambda each: each.stat().st_size)
    chunk.write_bytes(chunk.read_bytes()[:-1])
    with pytest.raises(hhg.DamagedTable):
        hhg.independence_test(DATA.a, DATA.b, **borrow)


@pytest.mark.parametrize("options", [{}, {"combine": "fisher"}, {"ties": "auto"}, {"adjust_for": DATA.age}])
def test_a_screen_with_gaps_agrees_with_single_tests(borrow, options):
    options = {**borrow, **options, "nan_policy": "omit"}
    found = hhg.pairwise(DATA[["a", "b", "c"]], **options)
    assert found.n.tolist() == [96, 93, 93]
    assert found.attrs["level"] == "approximate"
    assert all("borrowed from standard-1" in origin for origin in found.attrs["tables"])
    if "adjust_for" in options:  # A screen fits a variable on all its rows, and a test on the shared ones.
        found = found[found.n == 96]
    for row in found.itertuples():
        ways = [(row.x, row.y)]
        if "ties" in options:  # A screen then lets the values decide which variable is x.
            ways.append((row.y, row.x))
        singles = [hhg.independence_test(DATA[x], DATA[y], **options) for x, y in ways]
        assert (row.pvalue, row.at_floor) in [(single.pvalue, single.at_floor) for single in singles]


@pytest.mark.parametrize(
    ("options", "n_tables"), [({}, 1), ({"one_vs_rest": True}, 3), ({"reference": "r"}, 2)]
)
def test_screens_of_groups_borrow(borrow, options, n_tables):
    found = hhg.pairwise(DATA[["a", "b"]], groups=LABELS, **borrow, **options)
    assert sum("borrowed" in origin for origin in found.attrs["tables"]) == n_tables
    assert found.pvalue.between(0, 1).all()
    assert found.attrs["level"] == "approximate"


def test_each_part_of_a_screen_states_its_own_level(borrow):
    data = pd.concat([DATA[["a", "b"]], DATA[["a", "b"]][:80]], ignore_index=True)
    attrs = hhg.pairwise(data, by=np.repeat(["odd", "standard"], [96, 80]), **borrow).attrs
    assert {label: part["level"] for label, part in attrs["by"].items()} == {
        "odd": "approximate",
        "standard": "exact",
    }
    assert attrs["level"] == "approximate"


def test_a_screen_borrows_on_a_cluster(borrow, cluster_client):
    options = {**borrow, "nan_policy": "omit", "threads": None}
    here, there = (hhg.pairwise(DATA, client=client, **options) for client in (None, cluster_client))
    pd.testing.assert_frame_equal(here, there)


def test_a_missing_tail_is_built_for_the_standard_table(borrow, lab):
    deep = {**borrow, "min_pvalue": 1e-6, "n_islands": 8}
    (lender,) = lenders_of(hhg.KSampleSpec((11, 85)))
    data = pd.DataFrame({"shifted": SHIFTED, "age": DATA.age})
    assert hhg.pairwise(data, groups=HALVES, dry_run=True, **borrow).specs == []
    assert hhg.pairwise(data, groups=HALVES, dry_run=True, **deep).specs == [lender]
    with pytest.warns(hhg.HHGWarning, match="a tail to 1e-6"):
        result = hhg.ksample_test(SHIFTED, HALVES, **deep)
    assert result.from_tail
    assert result.pvalue < 1e-5
    assert hhg.misses(lab).specs == [lender]
    assert hhg.pairwise(data, groups=HALVES, **deep).pvalue[0] == result.pvalue
    assert hhg.ksample_test(SHIFTED, HALVES, table=result.table.name, repository=lab).pvalue == result.pvalue
    column = hhg.ksample_test(SHIFTED, HALVES, partition=2, **deep)
    for each in (result, column):
        ax = hhg.plot.null_distribution(each, ax=Figure().add_subplot())
        assert len(ax.lines) == 3


def test_a_screen_is_repeated_from_its_record(borrow, lab):
    data = DATA[["a", "age"]]
    first = hhg.pairwise(data, groups=HALVES, **borrow)
    hhg.build_table(hhg.KSampleSpec((11, 85)), COUNT, lab)
    assert hhg.pairwise(data, groups=HALVES, **borrow).attrs["level"] == "exact"
    options = {"groups": HALVES, "repository": lab, "n_replicates": COUNT, "repeat": first}
    again = hhg.pairwise(data, **options)
    shutil.rmtree(lab / "tables")
    with pytest.warns(hhg.HHGWarning, match="which the record names"):
        rebuilt = hhg.pairwise(data, **options)
    for each in (again, rebuilt):
        pd.testing.assert_frame_equal(each, first)
        assert (each.attrs["record"], each.attrs["level"]) == (first.attrs["record"], "approximate")


def test_a_dry_run_names_a_lost_table_of_a_record(borrow, lab):
    own = hhg.build_table(hhg.KSampleSpec((11, 85)), COUNT, lab)
    first = hhg.pairwise(DATA[["a"]], groups=HALVES, **borrow)
    hhg.Repository(lab).remove(own.name)
    assert hhg.pairwise(DATA[["a"]], groups=HALVES, repeat=first, dry_run=True, **borrow).specs == [own.spec]


def test_reference_points_and_constants_borrow(borrow):
    result = hhg.reference_point_test(DATA[["a", "age"]], DATA[["b"]], n_points=3, **borrow)
    assert (result.n, result.level, result.table.is_approximate) == (93, "approximate", True)
    assert hhg.reference_point_ksample_test(DATA[["a", "b"]], LABELS, **borrow).level == "approximate"
    with pytest.warns(hhg.HHGWarning, match="constant"):
        assert hhg.independence_test(DATA.a, np.ones(96), **borrow).pvalue == 1


def test_the_command_builds_resumes_and_requests(command, lab):
    narrowed = "standard --n 20 --groups 2 --replicates 200 --json"
    names = [each["name"] for each in command(f"build {narrowed} --dry-run")]
    assert names == [each["name"] for each in hhg.build_standard(200, lab, n=20, groups=2, dry_run=True)]
    assert [name.split(".")[1] for name in names] == ["b200", "t12", "b200", "t12"]
    assert len(command(f"request {narrowed}")) == 2
    assert [each["existed"] for each in command(f"build {narrowed} --no-tails")] == [False, False]
    hhg.Repository(lab).remove(names[2])
    resumed = hhg.build_standard(200, lab, n=20, groups=2, tails=False)
    assert resumed == [{"name": names[0], "existed": True}, {"name": names[2], "existed": False}]
    assert len(command("build standard --n 150:250 --groups none --no-tails --dry-run --json")) == 4


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("build standard --m-max 3", "fixed set, so leave out --m-max"),
        ("build standard --min-pvalue 1e-9", "leave out --min-pvalue"),
        ("request standard --sizes 10,10", "leave out --sizes"),
        ("build standard --n 50,100", "FIRST:LAST"),
        ("build standard --n 450:150", "FIRST:LAST"),
        ("build standard --groups 7", "groups must"),
        ("build independence --n 50 --no-tails", "narrow the standard tables"),
    ],
)
def test_the_command_refuses_what_is_not_the_standard_set(command, words, message):
    assert message in command(words, fails=True)
