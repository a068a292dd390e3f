import numpy as np
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli.models.durable_goods.model import MODEL
from tests.models.durable_goods.printers import TRUTH, config, run, tables
from tests.support import CONFIGS, column, compilations, problem_of

DATA = tables()


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return run(DATA, out=tmp_path_factory.mktemp("run"))


def test_recovers_a_market_made_by_other_code(fitted):
    assert fitted.converged
    z = (column(fitted) - np.array([*TRUTH.values()])) / column(fitted, "std_error")
    # `quality.*` is a ratio to the loosely estimated `beta`, so the likelihood ratio judges it.
    at_truth = run(DATA, command="evaluate", parameters=TRUTH).objective
    assert 0 < 2 * (fitted.objective - at_truth) < 34.5  # chi-squared(13) at 0.1%
    assert abs(z.drop(["quality.const", "quality.speed"])).max() < 4
    assert list(z.index[z.isna()]) == ["mu"]
    assert "`mu` is fixed at 1" in fitted.record["notes"][0]


@pytest.mark.parametrize(("passes", "allowed"), [(1, 1.5), (2, 0.6)])
def test_sampled_is_near_exact(fitted, passes, allowed):
    result = run(DATA, estimation={"method": "sampled", "passes": passes})
    assert (abs(column(result) - column(fitted)) / column(fitted, "std_error")).max() < allowed
    assert result.record["objective_kind"] != "log-likelihood"


def test_another_mu_and_other_units_only_rescale(fitted):
    phones = DATA["phones"].assign(speed=DATA["phones"].speed * 1e6)
    result = run(DATA | {"phones": phones}, estimation={"fixed": {"mu": 2}})
    assert result.objective == pytest.approx(fitted.objective, abs=1e-6)
    scale = np.array([1, 1, 2, 2, 2, 2e6, 2, 2, 1, 1, 1, 0.5, 1, 0.5])
    for name in ("estimate", "std_error"):
        assert_allclose(column(result, name) * scale, column(fitted, name), rtol=1e-3)


@pytest.mark.parametrize("held", [["quality.speed"], ["beta", "sigma", "income.small"], [*TRUTH]])
def test_fixing_parameters_at_their_estimates_changes_nothing(fitted, held):
    result = run(DATA, estimation={"fixed": {name: fitted.parameters[name] for name in held}})
    assert result.converged
    assert_allclose(column(result), column(fitted), rtol=1e-3)
    assert column(result, "std_error")[held].isna().all()


def test_the_series_grows_as_the_search_needs():
    heavy = TRUTH | {"usage.const": 7.3, "valuation.const": -1.2, "quality.speed": 0.001}
    data = tables(parameters=heavy)
    result = run(data)
    assert result.converged
    assert (
        0
        < 2 * (result.objective - run(data, command="evaluate", parameters=heavy).objective)
        < 34.5
    )


def test_failed_searches_say_why():
    assert "max_iterations" in run(DATA, estimation={"max_iterations": 3}).record["failure"]
    wild = {"start": {"usage.const": 300}}
    assert "starting values" in run(DATA, estimation=wild).record["failure"]
    assert run(DATA, estimation=wild | {"starts": 2}).converged


def test_bootstrap_spread_is_near_the_standard_errors(fitted):
    result = telecli.bootstrap(
        config(), data=DATA, draws=40, jobs=1, out=fitted.folder, report=False
    )
    ratio = (column(result, "std_error") / column(fitted, "std_error")).dropna()
    assert ratio.between(0.6, 1.5).all()  # the SD of 40 draws is itself uncertain by 11%
    assert (result.tables["market"]["std_error"] > 0).all()


@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_a_draw_compiles_nothing(method):
    problem = problem_of(config(estimation={"method": method}), **DATA)
    fit = MODEL.estimate(problem)
    MODEL.derive(problem, fit)
    with compilations() as compiled:
        draw = MODEL.resample(problem, fit, np.random.default_rng(0))
        MODEL.derive(problem, draw)
    assert draw.converged
    assert compiled == []


def test_shipped_config_and_its_merger():
    path = CONFIGS / "foncel_ivaldi1999.yaml"
    result = telecli.estimate(path, report=False)
    truth = result.record["config"]["parameters"]
    assert (abs(column(result) - [*truth.values()]) / column(result, "std_error")).max() < 4
    products = result.tables["products"]
    assert len(products) == 157
    merger = telecli.counterfactual(path, scenario="merger", report=False).tables["merger/products"]
    rise = merger.eval("price_after - price_before")[products["sales"].notna()]
    by_firm = rise.groupby(products["firm"]).mean()
    assert 0 < by_firm.drop(["matra", "alcatel"]).mean() < by_firm[["matra", "alcatel"]].min()


def test_loose_cost_factors_are_warned_of():
    assert any("ratios to it" in text for text in run(tables(200)).warnings)
