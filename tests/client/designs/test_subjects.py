"""`subjects` and `time`: which design they lead to, ragged studies, and what is refused."""

import io
import itertools
import json
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hhg
from benchmarks import donors, visits
from hhg._cli.main import main
from tests import naive

pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore:.*building in the local",
    "ignore:.*so few arrangements",
    "ignore:.*limit the discoveries",
)

SMALL = {"n_atoms": 6, "m_max": 3, "n_replicates": 299}


def study_of(n_subjects, labels, seed=0):
    """Each subject has a row for each of the `labels`; or, if that is a number, so many rows of one label."""
    rng = np.random.default_rng(seed)
    subject = np.arange(n_subjects).repeat(labels if isinstance(labels, int) else len(labels))
    label = (
        np.array(list("ab"))[subject % 2] if isinstance(labels, int) else np.tile(list(labels), n_subjects)
    )
    level = rng.normal(size=(2, n_subjects))[:, subject]
    return pd.DataFrame(
        {
            "up": level[0] + 2.5 * (label == "b") + rng.normal(size=len(subject)),
            "counts": rng.poisson(np.exp(level[1])),
            "label": label,
            "subject": np.char.add("s", subject.astype(str)),
        }
    )


STUDIES = {
    "whole subjects exchange": (study_of(14, 4), "clusters"),
    "the changes are tested": (study_of(18, "ab"), "pairs"),
    "rows exchange conditions within": (study_of(14, "abc"), "strata"),
    "whole samples exchange": (study_of(9, "aaaaabbbbb"), "clusters"),
}
studies = pytest.mark.parametrize("how", STUDIES)


@studies
def test_the_design_follows_from_how_the_label_lies(how):
    data, design = STUDIES[how]
    result = hhg.ksample_test(data.up, data.label, subjects=data.subject, **SMALL)
    assert (result.design, result.level, result.n_subjects) == (design, "exact", data.subject.nunique())
    assert how in result.subjects and how in " ".join(repr(result).split()) and result.pvalue < 0.02
    by_hand = {
        "whole subjects exchange": {"clusters": data.subject},
        "rows exchange conditions within": {"strata": data.subject},
        "whole samples exchange": {"strata": data.subject, "clusters": [data.subject, data.label]},
    }
    if how in by_hand:
        assert result.pvalue == hhg.ksample_test(data.up, data.label, **by_hand[how], **SMALL).pvalue
    assert hhg.independence_test(data.label, data.up, subjects=data.subject, **SMALL).pvalue == result.pvalue
    shuffled = data.sample(frac=1, random_state=0)
    assert (
        hhg.ksample_test(shuffled.up, shuffled.label, subjects=shuffled.subject, **SMALL).pvalue
        == result.pvalue
    )


@studies
@pytest.mark.parametrize("is_adjusted", [False, True])
def test_a_screen_with_gaps_gives_the_single_tests(how, is_adjusted):
    data = STUDIES[how][0].astype({"counts": float})
    data.loc[[0, 7], "counts"] = np.nan
    weight = np.random.default_rng(1).normal(size=len(data))
    options = {"nan_policy": "omit", **SMALL} | ({"adjust_for": weight} if is_adjusted else {})
    found = hhg.pairwise(data, groups="label", subjects="subject", **options)
    for row in found.itertuples():
        single = hhg.ksample_test(data[row.x], data.label, subjects=data.subject, **options)
        assert (row.n, row.pvalue) == (single.n, pytest.approx(single.pvalue))
    assert (found.group[0], found.direction[0]) == ("b", "higher")
    assert found["mean"][0] - found.mean_other[0] == pytest.approx(2.5, abs=1)


@studies
def test_workers_commands_plots_and_distances_take_it(how, cluster_client, tmp_path, capsys):
    data, design = STUDIES[how]
    wanted = hhg.pairwise(data, groups="label", subjects="subject", threads=1, **SMALL)
    assert how in wanted.attrs["subjects"] and wanted.attrs["study_design"] == design
    on_cluster = hhg.pairwise(data, groups="label", subjects="subject", client=cluster_client, **SMALL)
    pd.testing.assert_frame_equal(on_cluster, wanted)
    data.to_csv(tmp_path / "data.csv", index=False)
    flags = [
        str(tmp_path / "data.csv"),
        *[
            "--groups",
            "label",
            "--subjects",
            "subject",
            "--n-atoms",
            "6",
            "--m-max",
            "3",
            "--replicates",
            "299",
        ],
    ]
    assert main(["screen", *flags, "--output=-"]) == 0
    printed = capsys.readouterr()
    assert pd.read_csv(io.StringIO(printed.out)).pvalue.tolist() == pytest.approx(wanted.pvalue.tolist())
    assert how in printed.err and main(["test", *flags, "--x=up", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["pvalue"] == pytest.approx(wanted.pvalue[0])
    result = hhg.ksample_test(data.up, data.label, subjects=data.subject, **SMALL)
    lines = hhg.plot.groups(data.up, data.label, result, subjects=data.subject).lines
    assert lines[1].get_ydata()[-1] < 0 < lines[2].get_ydata()[-1]
    with pytest.warns(hhg.HHGWarning, match="pass subjects= here too"):
        hhg.plot.groups(data.up, data.label, result)
    plt.close("all")
    points = data[["up", "counts"]] * [1, 0.1]
    for found in (
        hhg.multivariate_ksample_test(points, data.label, 199, subjects=data.subject),
        hhg.reference_point_ksample_test(points, data.label, n_points=3, subjects=data.subject, **SMALL),
    ):
        assert found.pvalue < 0.07 and found.n_subjects == result.n_subjects


def test_aligned_pairs_match_their_definition():
    before, after = np.random.default_rng(2).normal([[0], [0.8]], size=(2, 9))
    result = hhg.ksample_test(
        np.r_[before, after], np.arange(18) // 9, subjects=np.arange(18) % 9, n_atoms=6, m_max=3
    )
    spec, groups = hhg.KSampleSpec((9, 9), n_atoms=6, m_max=3), np.arange(18) // 9
    flipped = [(after - before) * signs for signs in itertools.product([1, -1], repeat=9)]
    rows = np.array([naive.ksample(spec, np.r_[-changes, changes], groups) for changes in flipped])
    least = naive.ranks_within(rows.round(10)).min(axis=1)
    assert result.statistics == pytest.approx(rows[0]) and result.pvalue == pytest.approx(
        (least <= least[0]).mean()
    )


def test_untied_and_barely_tied_pairs_share_one_stored_table_and_its_tail(repo):
    rng, design = np.random.default_rng(3), {"groups": np.arange(80) // 40, "subjects": np.arange(80) % 40}
    values = (rng.normal(size=(80, 6)) + np.outer(design["groups"], [3, 0, 0, 0, 0, 0])).round(1)
    spec = hhg.ksample_test(rng.random(80), **design, **SMALL).spec
    hhg.build_table(spec, 700, repo, min_pvalue=1e-6, n_islands=8)
    found = hhg.pairwise(values, repository=repo, if_missing="raise", **design, **SMALL)
    assert (
        spec.is_shared
        and set(found.n_replicates) == {700}
        and found.from_tail.tolist() == [True] + [False] * 5
    )


def test_changes_that_differ_only_by_rounding_are_ties():
    before = np.arange(12) / 10
    pair = {"groups": np.arange(24) // 12, "subjects": np.arange(24) % 12}
    result = hhg.ksample_test(np.r_[before, before + np.where(np.arange(12) < 10, 0.1, -0.1)], **pair)
    assert result.pvalue == pytest.approx(stats.binomtest(10, 12).pvalue)


def test_subjects_who_lack_a_condition_are_counted_and_left_out():
    data = STUDIES["the changes are tested"][0]
    for lost in ([1, 2, 5], range(1, 24, 2)):
        ragged = data.drop(index=lost)
        whole = ragged[ragged.groupby("subject").up.transform("size") == 2]
        result, wanted = (
            hhg.ksample_test(each.up, each.label, subjects=each.subject, **SMALL) for each in (ragged, whole)
        )
        assert (result.n, result.pvalue, result.n_subjects_unused) == (len(whole), wanted.pvalue, len(lost))
        assert f"({len(lost)} more could not be used)" in repr(result)
        with pytest.warns(hhg.HHGWarning, match=f"{len(lost)} of the subjects lack"):
            row = hhg.pairwise(ragged[["up"]], groups=ragged.label, subjects=ragged.subject, **SMALL).iloc[0]
        assert (row.pvalue, row["mean"]) == pytest.approx(
            (wanted.pvalue, whole.up[whole.label == "b"].mean())
        )


@pytest.mark.parametrize("labels", ["abc", "aaaaabbbbbccccc"])
def test_each_comparison_gets_the_design_of_its_own_rows(labels):
    data = study_of(12, labels)
    for row in hhg.pairwise(data, groups="label", reference="a", subjects="subject", **SMALL).itertuples():
        own = data[data.label.isin(["a", row.group])]
        assert row.pvalue == pytest.approx(
            hhg.ksample_test(own[row.x], own.label, subjects=own.subject, **SMALL).pvalue
        )
    # The rest are two conditions, each with noise of its own, and not one.
    by_hand = {"strata": "subject"} | ({"clusters": [data.subject, data.label]} if len(labels) > 3 else {})
    found, wanted = (
        hhg.pairwise(data, groups="label", one_vs_rest=True, **design, **SMALL)
        for design in ({"subjects": "subject"}, by_hand)
    )
    assert found.pvalue.tolist() == pytest.approx(wanted.pvalue.tolist())


def test_subjects_who_were_measured_once_change_nothing():
    data = study_of(40, 1)
    result = hhg.ksample_test(data.up, data.label, subjects=data.subject, **SMALL)
    assert result.pvalue == hhg.ksample_test(data.up, data.label, **SMALL).pvalue and result.design == "free"


def visits_of(generate, **settings):
    return pd.DataFrame(
        dict(zip(["x", "y", "id", "day"], generate(np.random.default_rng(4), **settings), strict=True))
    )


@pytest.mark.parametrize("generate", [visits.common_trend, visits.scattered_gaps, visits.own_dates])
def test_courses_are_tested_and_described_within_subjects(generate, cluster_client, repo):
    data = visits_of(generate, correlation=-0.5, between=0.9)
    design = {"subjects": data.id, "time": pd.Timestamp("2020") + pd.to_timedelta(data.day, "D")}
    result = hhg.independence_test(data.x, data.y, **design, **SMALL)
    assert (result.design, result.pvalue < 0.02) == ("trajectories", True)
    assert ("place" in result.subjects) == (generate is visits.own_dates) == (result.level == "approximate")
    data["sex"] = data.id % 2
    with warnings.catch_warnings(action="ignore"):
        found = hhg.pairwise(data, subjects="id", time="day", client=cluster_client, **SMALL)
    assert found.pvalue[0] == result.pvalue and found.spearman[0] < -0.3 < 0 < data.x.corr(data.y)
    assert found.pvalue[1] == hhg.independence_test(data.sex, data.x, clusters=data.id, **SMALL).pvalue
    mesh = hhg.plot.dependence(data.x, data.y, result, **design).collections[0].get_array()
    assert mesh[-1, -1] < 0 < mesh[0, -1]
    plt.close("all")
    table = hhg.build_table(result.spec, 400, repo, min_pvalue=1e-5, n_islands=8)
    assert hhg.independence_test(data.x, data.y, table=table, **design).from_tail


@pytest.mark.parametrize("role", ["subjects", "clusters"])
def test_the_summaries_of_adjusted_donors_follow_the_test(role):
    x, is_ill, donor, adjusters = donors.two_groups(
        np.random.default_rng(5), 15, shift=-1.2, gap=2, slope=1.3
    )
    options = {"groups": is_ill, "reference": False, role: donor, "scale": "log2", **SMALL}
    assert hhg.pairwise({"x": x}, **options).direction[0] == "higher"
    row = hhg.pairwise({"x": x}, adjust_for=adjusters, **options).iloc[0]
    assert (row.pvalue < 0.05, row.direction, row.auc < 0.45, row.explained_x > 0.5) == (
        True,
        "lower",
        True,
        True,
    )
    means = pd.DataFrame({"x": x, "ill": is_ill, **adjusters}).groupby(donor).mean()
    slope = np.linalg.lstsq(means[["ill", "age"]].assign(one=1), means.x)[0][0]
    plain = hhg.pairwise({"x": x}, adjust_for=adjusters, **options | {"scale": None}).iloc[0]
    assert plain["mean"] - plain.mean_other == pytest.approx(slope)
    given = {role: donor, "adjust_for": adjusters}
    assert hhg.pairwise({"x": x}, target=1.0 * is_ill, **given, **SMALL).spearman[0] < 0
    lines = hhg.plot.groups(x, is_ill, **given).lines
    assert lines[2].get_ydata()[-20] < 0 < lines[1].get_ydata()[-20]
    plt.close("all")


CALLS = {
    "test": lambda data, **design: hhg.ksample_test(data.up, data.label, **design),
    "screen": lambda data, **design: hhg.pairwise(data[["up"]], groups=data.label, **design),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_what_has_no_valid_test_is_refused_with_a_subjects_name(call):
    data = STUDIES["whole subjects exchange"][0]
    slipped, time = data.assign(label=data.label.mask(data.index == 21, "a")), np.arange(56) % 4
    coming_and_going = data.assign(label=np.random.default_rng(6).choice(["a", "b"], 56))
    for given, design, message in (
        (slipped, {}, "subject 's5' is in more than one group.*no test is valid"),
        (data, {"strata": time % 2}, "varies within the subject 's0'.*by="),
        (data, {"clusters": time}, "chooses the clusters itself"),
        (data, {"covariate": time}, "as adjust_for"),
        (data, {"subjects": None, "time": time}, "needs subjects="),
        (data, {"adjust_for": np.random.default_rng(7).random((14, 11)).repeat(4, 0)}, "too few clusters"),
        (coming_and_going, {"time": time}, "a trend in time would look like their effect"),
    ):
        with pytest.raises(hhg.InputError, match=message):
            call(given, **{"subjects": data.subject} | design)


def test_two_measurements_need_the_time_of_each_visit():
    data = visits_of(visits.common_trend)
    for time, message in (
        (None, "both variables vary within subjects.*time="),
        (data.day // 2, "subject 0 has several rows"),
    ):
        with pytest.raises(hhg.InputError, match=message):
            hhg.independence_test(data.x, data.y, subjects=data.id, time=time)
        with pytest.raises(hhg.InputError, match=message):
            hhg.pairwise(data[["x", "y"]], subjects=data.id, time=time)
    with pytest.raises(hhg.InputError, match="knows nothing of a subject's course"):
        hhg.multivariate_test(data.x, data.y, subjects=data.id)
