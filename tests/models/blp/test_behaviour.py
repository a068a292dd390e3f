"""Bad input, hard numerics, scenarios against brute force, and compilations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import softmax

import telecli
from telecli.messages import collect_warnings
from telecli.models.blp import bootstrap, estimator
from telecli.models.blp.gmm.inversion import Inversion
from telecli.models.blp.gmm.kernel import solve_markets, tuned_kernel
from telecli.models.blp.inputs.periods import time_order
from tests.models.blp.cases import changed, example, statistics
from tests.support import CONFIGS, assert_lowers_for_cuda, column, compilations, problem_of

WITH_INCH = {"spec": {"linear": "prices + screen + inch"}}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return telecli.simulate_data(example(), out=tmp_path_factory.mktemp("data")).tables


@pytest.fixture(scope="module")
def fit(data, tmp_path_factory):
    return telecli.estimate(example(), data=data, out=tmp_path_factory.mktemp("fit"), report=False)


def run(data, products=None, command=telecli.estimate, **blocks):
    tables = data if products is None else data | {"products": products}
    return command(example(**blocks), data=tables, report=False)


def test_an_order_of_markets_that_is_a_guess_is_warned_of():
    with collect_warnings() as warnings:
        assert time_order(pd.Series(["1Q2011", "4Q2010"]), "Fix.") == ["4Q2010", "1Q2011"]
        assert time_order(pd.Series(["t10", "t9"]), "Fix.") == ["t9", "t10"]
        assert not warnings
        time_order(pd.Series(["spring10", "fall10"]), "Fix.")
    assert "`fall10`, `spring10`" in warnings[0]


def test_a_change_whose_mean_effect_is_absorbed_is_warned_of(data):
    spec = {"linear": "0 + prices", "absorb": "product_ids"}
    spec["instruments"] = {
        "demand": "demand_instruments0 + demand_instruments1 + I(demand_instruments0**2)"
    }
    config = example(spec=spec, counterfactuals={"x": {"change": {"screen": {"add": 0.1}}}})
    config["parameters"] = {k: v for k, v in config["parameters"].items() if "linear" not in k}
    telecli.evaluate(config, data=data, report=False)
    result = telecli.counterfactual(config, data=data, scenario="x", report=False)
    assert any("lies in the absorbed effects" in warning for warning in result.warnings)


def first_row(products, **values):
    return products.assign(
        **{k: products[k].mask(products.index == 0, v) for k, v in values.items()}
    )


@pytest.mark.parametrize(
    ("edit", "blocks", "message"),
    [
        (lambda p: first_row(p, shares=0), {}, "not on sale"),
        (lambda p: first_row(p, shares=1), {}, "market `2007Q1`.*market size"),
        (lambda p: first_row(p, market_ids="later"), {}, "`later` not found"),
        (lambda p: p.drop(columns="firm_ids"), {}, "firm_ids"),
        (lambda p: p.drop(columns="shares"), {}, "`quantity` and `market_size`"),
        (lambda p: p.filter(regex=r"^(?!demand_instruments[1-9])"), {}, "3 instruments.*5 param"),
        (lambda p: p.assign(inch=2 * p.screen), WITH_INCH, "`screen`, `inch` are collinear"),
        (None, {"spec": {"absorb": "product_ids"}}, "absorb.*`screen`"),
        (lambda p: p.assign(demand_instruments99=p.screen), {}, "`demand_instruments99`"),
        (None, {"spec": {"interactions": {"price": ["income"]}}}, "Did you mean `prices`"),
        (None, {"spec": {"nests": "product_ids"}}, "no nest ever holds two"),
        (None, {"spec": {"cluster": "firm_ids"}}, "4 cluster"),
        (None, {"spec": {"random": "1 + prices + screen + I(screen**2)"}}, "2 node"),
        (None, {"spec": {"integration": {"size": 10**6, "rule": "gauss_hermite"}}}, "2 to 200"),
        (None, {"estimation": {"windows": {"first": "2030Q1"}}}, "no market has"),
        (None, {"counterfactuals": {"x": {"merge": [[1, 9]]}}}, "no firm `9`"),
        (None, {"counterfactuals": {"x": {"change": {"shares": {"add": 1}}}}}, "does not depend"),
    ],
)  # fmt: skip
def test_validate_names_the_fault(data, edit, blocks, message):
    tables = data | {"products": edit(data["products"])} if edit else data
    with pytest.raises(telecli.InputError, match=message):
        telecli.validate(example(**blocks) | {"parameters": {}}, data=tables)


def test_a_merger_needs_owners(data):
    config = example(spec={"costs": None}) | {"parameters": {}}
    config["counterfactuals"] = {"merger": {"merge": [[1, 2]]}}
    with pytest.raises(telecli.InputError, match="need a column `firm_ids`"):
        telecli.validate(
            config, data=data | {"products": data["products"].drop(columns="firm_ids")}
        )


def test_shuffled_rows_text_ids_and_quantities_change_nothing(data, fit):
    products = data["products"].sample(frac=1, random_state=0)
    order, ids = products.index, "phone " + products["product_ids"].astype(str)
    products = products.assign(
        product_ids=ids, quantity=products.pop("shares") * 50, market_size=50
    )
    shuffled = run(data | {"agents": data["agents"].sample(frac=1, random_state=1)}, products)
    assert_allclose(shuffled.estimates.iloc[:, 1:], fit.estimates.iloc[:, 1:], rtol=1e-5)
    assert list(shuffled.tables["markups"]["product"]) == list(ids)
    assert_allclose(shuffled.tables["markups"]["cost"], fit.tables["markups"]["cost"][order], 1e-6)


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_units_only_scale_their_own_estimates(data, fit, factor):
    scaled = run(data, data["products"].assign(screen=data["products"]["screen"] * factor))
    assert scaled.record["objective"] == pytest.approx(fit.record["objective"], rel=1e-6)
    units = np.where(column(fit).index.str.endswith("screen"), factor, 1)[:, None]
    assert_allclose(scaled.estimates.iloc[:, 1:3] * units, fit.estimates.iloc[:, 1:3], rtol=1e-5)


def test_caps_that_are_too_low_are_failures(data):
    assert "max_iterations" in run(data, estimation={"max_iterations": 1}).record["failure"]
    capped = run(data, estimation={"inversion_max_iterations": 2})
    assert "inversion failed in market `2007Q1`" in capped.record["failure"]
    assert column(capped).drop("sigma.prices").isna().all()


def test_everything_fixed_and_evaluate_agree_with_the_estimate(data):
    one_step = run(data, estimation={"steps": 1})
    values = column(one_step).to_dict()
    fixed = run(data, estimation={"steps": 1, "fixed": values})
    given = run(data, command=telecli.evaluate, estimation={"steps": 1}, parameters=values)
    for result in (fixed, given):
        assert result.record["objective"] == pytest.approx(one_step.record["objective"], rel=1e-8)
    assert column(fixed, "std_error").isna().all()


def brute_force_shares(products, agents, values, delta, prices=None):
    prices = products["prices"].to_numpy() if prices is None else prices
    mu = values["sigma.screen"] * np.outer(agents["nodes0"], products["screen"])
    mu += values["pi.prices.income"] * np.outer(agents["income"], prices)
    utility = delta + values["linear.prices"] * (prices - products["prices"].to_numpy()) + mu
    return agents["weights"].to_numpy() @ softmax(np.c_[0 * mu[:, 0], utility], axis=1)[:, 1:]


def test_utilities_in_the_hundreds_and_a_tiny_share_are_inverted(data):
    products = first_row(data["products"], shares=1e-12)
    parameters = example()["parameters"] | {"sigma.screen": 200}
    result = run(data, products, telecli.evaluate, spec={"cost_floor": 1}, parameters=parameters)
    assert result.record["converged"]
    for market, rows in products.groupby("market_ids"):
        agents = data["agents"][data["agents"]["market_ids"] == market]
        delta = result.tables["markups"]["delta"][rows.index].to_numpy()
        assert_allclose(brute_force_shares(rows, agents, parameters, delta), rows["shares"], 1e-9)


def test_under_a_tax_and_a_rival_who_holds_still_each_firm_maximises_its_profit(data, fit):
    scenario = {"tax": {"rate": 0.2, "per_unit": 15}, "where": {"screen": {"from": 1}}}
    config = example() | {"counterfactuals": {"tax": scenario | {"hold": {"firm_ids": [2]}}}}
    after = telecli.counterfactual(config, data=data, report=False).tables["tax/products"]
    rows, agents = (data[name].query("market_ids == '2007Q1'") for name in ("products", "agents"))
    prices, base = (
        after["price_after"][rows.index].to_numpy(),
        fit.tables["markups"].loc[rows.index],
    )
    taxed, held = (rows["screen"] >= 1).to_numpy(), (rows["firm_ids"] == 2).to_numpy()
    passed_on = np.where(taxed, (rows["prices"] + 15) * 1.2, rows["prices"])
    assert_allclose(prices[held], passed_on[held])

    def loss(own_prices, own):
        trial = prices.copy()
        trial[own] = own_prices
        shares = brute_force_shares(rows, agents, column(fit), base["delta"].to_numpy(), trial)
        return -(shares * (np.where(taxed, trial / 1.2 - 15, trial) - base["cost"]))[own].sum()

    for firm in (1, 3, 4):
        own = (rows["firm_ids"] == firm).to_numpy()
        best = minimize(loss, rows["prices"][own], (own,), "BFGS", "3-point", tol=1e-11)
        assert_allclose(prices[own], best.x, rtol=1e-5)
        assert after["profit_after"][rows.index][own].sum() == pytest.approx(-best.fun, rel=1e-8)


def test_a_new_characteristic_moves_mean_utility_and_tastes(data, fit):
    scenario = {"change": {"screen": {"add": 0.5}}, "equilibrium": False}
    config = example() | {"counterfactuals": {"wide": scenario}}
    after = telecli.counterfactual(config, data=data, report=False).tables["wide/products"]
    rows, agents = (data[name].query("market_ids == '2007Q1'") for name in ("products", "agents"))
    delta = fit.tables["markups"]["delta"][rows.index].to_numpy() + column(fit)["linear.screen"] / 2
    shares = brute_force_shares(rows.assign(screen=rows.screen + 0.5), agents, column(fit), delta)
    assert_allclose(after["share_after"][rows.index], shares, rtol=1e-6)


def test_consumers_who_like_high_prices_fail_a_merger_rather_than_run_away(data):
    config = example(spec={"cost_floor": 1}, parameters={"pi.prices.income": 0.0085})
    config["counterfactuals"] = {"monopoly": {"merge": [[1, 2, 3, 4]]}}
    assert (
        statistics(telecli.evaluate(config, data=data, report=False))[
            "share_preferring_higher_prices"
        ]
        > 0.1
    )
    result = telecli.counterfactual(config, data=data, report=False)
    assert not result.record["converged"]
    markets = result.tables["monopoly/markets"]
    assert markets["surplus_after"][~markets["converged"]].isna().all()
    assert not (result.tables["monopoly/products"]["price_after"] > 1e5).any()


def test_a_model_without_price_is_least_squares(data):
    products = data["products"][["market_ids", "shares", "screen"]]
    config = {"model": "blp", "spec": {"linear": "1 + screen"}}
    result = telecli.estimate(config, data={"products": products}, report=False)
    outside = 1 - products.groupby("market_ids")["shares"].transform("sum")
    peer = sm.OLS(np.log(products["shares"] / outside), sm.add_constant(products["screen"]))
    peer = peer.fit(cov_type="HC0")
    assert_allclose(result.estimates.iloc[:, 1:3], np.c_[peer.params, peer.bse])


def test_few_draws_are_warned_of(data):
    agents = data["agents"].groupby("market_ids").head(4).drop(columns="weights")
    config = example(spec={"integration": {"rule": "monte_carlo", "size": 20}})
    warnings = telecli.validate(config, data=data | {"agents": agents}).record["warnings"]
    assert any("20 draws" in warning for warning in warnings)


@pytest.mark.parametrize("markets", [40, pytest.param(160, marks=pytest.mark.validation)])
def test_the_bootstrap_spread_is_near_the_analytic_error(markets):
    """Cost terms included: their errors are mostly the demand error that they carry."""
    problem = problem_of(example(simulate={"markets": markets}))
    fit = estimator.estimate(problem)
    with compilations() as compiled:
        draws = [bootstrap.resample(problem, fit, np.random.default_rng(n)) for n in range(60)]
    assert compiled == []
    spread = pd.DataFrame([draw.estimates for draw in draws if draw.converged]).std()
    # 60 draws measure a spread to 9%, and 40 markets to 11%: 0.4 is three such errors.
    assert_allclose((spread / fit.std_errors)[problem.settings.free], 1, atol=0.4)


def test_the_shipped_config_converges_and_its_windows_share_one_compilation():
    before = tuned_kernel()._cache_size()  # counts on every thread
    result = telecli.estimate(CONFIGS / "thacker2016_blp.yaml", report=False)
    assert tuned_kernel()._cache_size() == before + 1
    windows = result.tables["expanding_window"]
    assert result.record["converged"] and windows["converged"].all()
    blank = windows[windows["estimate"].isna()]
    assert set(zip(blank["window_end"], blank["parameter"], strict=True)) == {
        ("2010Q1", "linear.g4"),
        ("2010Q2", "linear.g4"),
    }
    truth = pd.Series(result.record["config"]["parameters"])
    assert (abs(column(result) - truth) < 4 * column(result, "std_error")).all()


@pytest.mark.parametrize("spec", [{}, {"nests": "firm_ids"}])
def test_the_kernel_lowers_for_cuda(data, spec):
    problem = problem_of(changed(example(), spec=spec), **data)
    inversion = Inversion(problem.demand, problem.config.estimation, supply=True)
    values = np.full(len(problem.settings.names), 0.1)
    assert_lowers_for_cuda(solve_markets, *inversion.arguments(values))
