from unittest import mock

import numpy as np
import pytest
from scipy import stats

import hhg
from hhg_core.custom import registration as custom
from tests.naive import assert_same_table


@pytest.fixture(autouse=True)
def private_registry():
    with mock.patch.dict(custom.REGISTRY):
        yield


def register_trend(revision=1):
    functions = {"rho": lambda x, y: abs(np.corrcoef(x, y)[0, 1]), "first": lambda x, y: y[0]}
    hhg.register_statistics("trend", functions, test="independence", revision=revision)


def test_shift_and_scale_are_kruskal_wallis_and_ansari_bradley():
    values, groups = np.random.default_rng(0).normal(size=130), np.repeat(["a", "b"], [70, 60])
    shift, scale = hhg.statistics(hhg.CustomSpec("shift-scale", sizes=(60, 70)), values, groups)
    assert shift == pytest.approx(stats.kruskal(values[:70], values[70:]).statistic)
    assert stats.chi2(1).sf(scale) == pytest.approx(stats.ansari(values[:70], values[70:]).pvalue)


def test_functions_get_the_ranks_in_the_order_of_x():
    register_trend()
    x, y = np.random.default_rng(0).normal(size=(2, 20))
    rho, first = hhg.statistics(hhg.CustomSpec("trend", n=20), x, y)
    assert rho == pytest.approx(abs(stats.spearmanr(x, y).statistic))
    assert first == stats.rankdata(y)[x.argmin()]


def test_unregistered_workers_build_a_labs_statistics(cluster_client, tmp_path):
    register_trend()
    spec = hhg.CustomSpec("trend", n=20)
    built = hhg.build_table(spec, 200, tmp_path, client=cluster_client)
    assert_same_table(built, hhg.NullTable.from_statistics(spec, hhg.simulate(spec, 200)))
    result = hhg.independence_test(
        range(20), range(20), custom="trend", repository=tmp_path, if_missing="raise"
    )
    assert result.marginal_pvalues.tolist() == [1 / 201, 1]


def test_a_table_opens_without_its_code_and_refuses_other_code(tmp_path, monkeypatch):
    register_trend()
    name = hhg.build_table(hhg.CustomSpec("trend", n=20), 99, tmp_path).name
    del custom.REGISTRY["trend"]
    with monkeypatch.context() as patch:
        patch.setattr(custom, "_load_plugins", lambda: pytest.fail("opening a table loaded code"))
        table = hhg.Repository(tmp_path).get(name)
        assert table.lookup([2, 99]).pvalue == 0.01
    with pytest.raises(hhg.InputError, match="no statistics are registered"):
        hhg.independence_test(range(20), range(20), table=table)
    register_trend(revision=2)
    with pytest.raises(hhg.InputError, match="needs revision 1"):
        hhg.independence_test(range(20), range(20), table=table)


def test_an_installed_plugin_registers_its_statistics(tmp_path, monkeypatch):
    (tmp_path / "lab_plugin.py").write_text(
        "import hhg\n"
        "def register():\n"
        "    hhg.register_statistics('last', {'last': lambda x, y: y[-1]}, test='independence')\n"
    )
    (info := tmp_path / "lab_plugin-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab-plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hhg.statistics]\nlab = lab_plugin:register\n")
    monkeypatch.syspath_prepend(tmp_path)
    custom._load_plugins.cache_clear()
    assert hhg.statistics(hhg.CustomSpec("last", n=3), [1, 2, 3], [5, 9, 7]).tolist() == [2]


@pytest.mark.parametrize("value", [np.nan, None, [1, 2]])
def test_a_statistic_that_is_no_finite_number_is_refused(value):
    hhg.register_statistics("odd", {"odd": lambda x, y: value}, test="independence")
    with pytest.raises(hhg.InputError, match="one finite number"):
        hhg.build_table(hhg.CustomSpec("odd", n=20), 10)
