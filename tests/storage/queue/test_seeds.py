"""A table of any seed answers a request, but not silently if the caller named another."""

import pickle
import warnings

import pytest

import hhg
from hhg._cli.main import main
from tests.tables import SPEC, reference, work_off

pytestmark = pytest.mark.filterwarnings("error::hhg.HHGWarning")
TAIL = {"min_pvalue": 1e-4, "n_islands": 8}


@pytest.fixture
def repo(tmp_path):
    return hhg.Repository(tmp_path / "repo")


@pytest.mark.parametrize("seed", [7, 0])
def test_a_named_seed_is_warned_of_once_and_the_advice_gives_its_table(repo, seed):
    other = hhg.build_table(SPEC, 100, repo, seed=1)
    with pytest.warns(hhg.HHGWarning, match=rf"seed {seed} is answered by .*\.s1, .*build_table") as caught:
        request = repo.request(SPEC, 100, seed=seed)
    assert [each.filename for each in caught] == [__file__]
    assert request.wait(0).name == other.name
    assert hhg.build_table(SPEC, 100, repo, seed=seed).name == f"{SPEC.key}.b100.s{seed}"


def test_a_table_that_arrives_while_the_request_waits_is_warned_of_too(repo):
    request, unnamed = pickle.loads(pickle.dumps([repo.request(SPEC, 100, seed=7), repo.request(SPEC, 100)]))
    hhg.build_table(SPEC, 200, repo, seed=1)
    work_off(repo)
    with pytest.warns(hhg.HHGWarning, match="seed 7 is answered"):
        assert request.wait(0).name == unnamed.wait(0).name


def test_a_table_from_elsewhere_is_of_no_seed(repo):
    repo.put(reference(100))
    with pytest.warns(hhg.HHGWarning, match="whose table is not of that seed"):
        repo.request(SPEC, 100, seed=7)


def test_a_tails_seed_counts_only_if_a_tail_was_asked_for(repo):
    hhg.add_tail(hhg.build_table(SPEC, 100, repo, seed=7), repository=repo, seed=1, **TAIL)
    assert repo.request(SPEC, 100, seed=7).status()["table"].endswith(".k8.s1")
    with pytest.warns(hhg.HHGWarning, match="whose tail is not of that seed"):
        repo.request(SPEC, 100, seed=7, **TAIL)


def test_no_seed_the_same_seed_and_an_exact_table_are_no_surprise(repo):
    small = hhg.KSampleSpec((3, 4))
    drawn, exact = (table.name for table in hhg.build_tables([SPEC, small], 100, repo, seed=1))
    requests = repo.request(SPEC, 100), repo.request(SPEC, 50, seed=1), repo.request(small, 100, seed=7)
    assert [request.wait(0).name for request in requests] == [drawn, drawn, exact]


@pytest.mark.parametrize(
    ("flags", "entry", "count"),
    [([], "", 0), (["--seed=1"], "", 0), (["--seed=0"], "", 1), (["--seed=7"], "", 1), ([], "seed = 7", 1)],
)
def test_the_command_warns_of_a_flag_or_a_plans_seed(repo, tmp_path, capsys, flags, entry, count):
    hhg.build_table(SPEC, 100, repo, seed=1)
    (plan := tmp_path / "plan.toml").write_text(
        f"[[table]]\nsizes = [20, 30]\nn_atoms = 10\nm_max = 4\n{entry}"
    )
    warnings.simplefilter("always")
    assert (
        main(["request", f"--plan={plan}", "--replicates=100", f"--repo={repo.url}", "--wait", *flags]) == 0
    )
    assert capsys.readouterr().err.count("hhg: warning: the request for seed") == count
