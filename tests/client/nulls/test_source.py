"""Which table an analysis gets."""

import dataclasses
import functools

import numpy as np
import pytest

import hhg
from hhg_storage.repository import catalogue_of
from hhg_storage.tables import maintenance

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:.*so many ties", "ignore:.*building in the local cache", "ignore:.*limit the discov"
)

X, Y = np.random.default_rng(0).normal(size=(2, 24))
SPEC, TINY = hhg.IndependenceSpec(24, n_atoms=4), hhg.KSampleSpec((3, 4))


def one_test(**options):
    return hhg.independence_test(X, Y, n_atoms=4, **options).table.origin


def screen(**options):
    return hhg.pairwise({"x": X, "y": Y}, n_atoms=4, **options).attrs["tables"][0]


def reference_points(**options):
    return hhg.reference_point_test(X, Y, points=([0, 1], [0, 1]), n_atoms=4, **options).table.origin


analyses = pytest.mark.parametrize("analysis", [one_test, screen, reference_points])


@analyses
def test_a_trial_does_not_shrink_later_tests(analysis):
    assert "(19 replicates" in analysis(n_replicates=19)
    assert "(9,999 replicates" in analysis()


@analyses
def test_a_small_shared_table_is_used_with_one_warning(analysis, tmp_path):
    hhg.build_table(SPEC, 500, tmp_path)
    with pytest.warns(hhg.HHGWarning, match="only 500 replicates.*n_replicates=9999") as caught:
        assert "(500 replicates" in analysis(repository=tmp_path)
    assert len(caught) == 1
    assert "(500 replicates" in analysis(repository=tmp_path, n_replicates=500)
    assert "(9,999 replicates" in analysis(repository=tmp_path, n_replicates=9999)


def test_a_power_study_keeps_its_table_while_a_larger_one_appears(tmp_path):
    hhg.build_table(SPEC, 50, tmp_path)
    test, sizes = (
        functools.partial(hhg.independence_test, n_atoms=4, repository=tmp_path, n_replicates=50),
        [],
    )

    def noting(x, y):
        sizes.append(test(x, y).n_replicates)
        hhg.build_table(SPEC, 60, tmp_path)
        return 0.5

    hhg.power_study(noting, lambda rng: (X, Y), n_datasets=2)
    assert (sizes, test(X, Y).n_replicates) == ([50] * 4, 60)


def test_a_name_must_have_enough_replicates_too(repo):
    name, exact = hhg.build_table(SPEC, 100, repo).name, hhg.build_table(TINY, 100, repo).name
    assert (repo.get(name, 100).name, repo.get(exact, 10**6).name) == (name, exact)
    with pytest.raises(hhg.TableNotFound, match="only 100 of 1,000,000 replicates"):
        repo.get(name, 10**6)


def test_an_exact_tables_kept_replicates_can_be_read(repo):
    table = hhg.build_table(TINY, 100, repo, keep_replicates=True)
    for rows in (repo.replicates(TINY), repo.replicates(TINY, table.seed)):
        assert (hhg.NullTable.from_statistics(TINY, rows, exact=True).values == table.values).all()
    hhg.build_table(TINY, 20, repo, exact=False, keep_replicates=True)
    assert (len(repo.replicates(TINY)), len(repo.replicates(TINY, None))) == (20, 35)


@pytest.mark.parametrize(("spec", "count"), [(TINY, "35"), (SPEC, "over 2,147,483,646")])
def test_a_sample_cannot_pass_for_an_exact_table(spec, count, tmp_path):
    rows, repo = hhg.simulate(spec, 10), hhg.Repository(tmp_path)
    with pytest.raises(hhg.InputError, match=f"has {count} rows, one for each arrangement, not 10"):
        hhg.NullTable.from_statistics(spec, rows, exact=True)
    false = dataclasses.replace(hhg.NullTable.from_statistics(spec, rows), exact=True)
    with pytest.raises(hhg.InputError, match="not 10"):
        repo.put(false)

    name = maintenance.put(catalogue_of(repo), false, {}).name  # As version 0.1 allowed.
    assert repo.get(name).n_replicates == 10
    assert "not 10" in repo.verify()[name]
    assert repo.request(spec, 10**6).status()["state"] == "queued"
    with pytest.raises(hhg.TableNotFound):
        repo.get(spec)
    with pytest.warns(hhg.HHGWarning, match="too small"):
        hhg.ksample_test(X[:7], list("aaabbbb"), table=false) if spec is TINY else one_test(table=false)


@pytest.mark.parametrize("rng", [None, 7, np.random.default_rng(1)])
def test_a_result_records_the_seed_that_repeats_it(rng):
    tied, options = (X.round(), Y.round()), {"n_atoms": 4, "n_replicates": 99}
    for test in (hhg.independence_test, hhg.reference_point_test):
        result = test(*tied, rng=rng, **options)
        assert test(*tied, rng=result.seed, **options).to_dict() == result.to_dict()
        assert result.to_dict()["seed"] == result.seed
        assert f"seed {result.seed}" in repr(result).partition("spec")[0]
