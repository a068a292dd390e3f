"""What real panels bring: attributes that change, few entries and exits, and trends."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli.models.dynamic_oligopoly import industry_fit, second_step
from telecli.models.dynamic_oligopoly.costs import COSTS, W_COLUMNS
from telecli.workflows.study import Study
from tests.models.dynamic_oligopoly.cases import automobiles, large_sample, reference
from tests.support import column, problem_of

AT_OBSERVED_RATES = {"observed_rates": ["entry", "exit"]}
BLANK = ["entry_cost.mean", "entry_cost.sd", "scrap_value.mean", "scrap_value.sd"]


def car_config(**spec):
    known = {"linear": "1 + hpwt + air + prices", "market_size": 85, "discount": 0.9}
    known |= {"attributes": {"hpwt": "continuous", "air": "binary"}, "learning": "none"}
    return {"model": "dynamic_oligopoly", "spec": known | spec}


def said(result, text):
    return [warning for warning in result.record["warnings"] if text in warning]


@pytest.fixture(scope="module")
def cars():
    return automobiles()


@pytest.fixture(scope="module")
def products():
    return Study.open(reference()).simulated().tables["products"]


def test_held_attributes_are_those_of_each_products_first_year(cars):
    with pytest.raises(telecli.InputError, match="hold_attributes: true"):
        telecli.validate(car_config(), data={"products": cars})
    shuffled = cars.sample(frac=1, random_state=0)
    held = problem_of(car_config(hold_attributes=True), products=shuffled).products
    launch, expected = {}, {}
    for car in cars.itertuples():  # in the order of years
        year, hpwt = launch.get((car.firm_ids, car.product_ids), (None, None))
        hpwt = hpwt if year == car.market_ids - 1 else car.hpwt
        launch[car.firm_ids, car.product_ids] = car.market_ids, hpwt
        expected[str(car.market_ids), car.product_ids] = hpwt
    keys = zip(held["market_ids"], held["product_ids"], strict=True)
    assert_allclose(held["hpwt"], [expected[key] for key in keys])


def test_validate_counts_the_automobiles_events_and_names_the_costs_they_miss(cars):
    result = telecli.validate(car_config(hold_attributes=True), data={"products": cars})
    on_sale = pd.crosstab(cars["market_ids"], cars["firm_ids"]).clip(upper=1).diff()
    entries, exits = (on_sale == 1).sum(axis=None).sum(), (on_sale == -1).sum(axis=None).sum()
    shown = result.tables["bindings"].set_index("name")["source"]
    assert shown["(entry events)"].startswith(f"{entries} in ")
    assert shown["(exit events)"].startswith(f"{exits} in ")
    assert said(result, "too few to inform `entry_cost.mean`") and said(result, "`scrap_value.sd`")
    assert said(result, "Holding `air` at its first value changes 45 of 2,217 rows")
    advised = car_config(hold_attributes=True, **AT_OBSERVED_RATES)
    assert not said(telecli.validate(advised, data={"products": cars}), "too few")


def test_full_policies_warn_below_100_events(products):
    result = telecli.validate(reference(spec={"policies": "full"}), data={"products": products})
    assert len(said(result, "too many terms")) == 2  # 99 entries and 82 exits


def test_industries_with_their_own_markets_and_no_periods_are_warned_of(products):
    def warnings(table):
        return said(telecli.validate(reference(), data={"products": table}), "starts at period 1")

    assert warnings(products.drop(columns="period")) and not warnings(products)


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"spec": {"observed_rates": ["exit"]}}, "an entrant counts on the scrap value"),
        ({"spec": AT_OBSERVED_RATES, "estimation": {"method": "bbl"}}, "needs all four"),
        ({"spec": AT_OBSERVED_RATES, "estimation": {"fixed": {"entry_cost.sd": 1}}}, "no shock"),
        (
            {
                "spec": AT_OBSERVED_RATES,
                "counterfactuals": {
                    "x": {"from": 1, "lasting": {"change": {"entry_cost.mean": {"add": 1}}}}
                },
            },
            "no cost can move it",
        ),
    ],
)
def test_observed_rates_refuse_what_they_cannot_tell(products, blocks, message):
    with pytest.raises(telecli.InputError, match=message):
        telecli.validate(reference(**blocks), data={"products": products})


@pytest.mark.validation
def test_a_panel_with_no_entry_or_exit_gives_release_and_fixed_costs(monkeypatch):
    """Entry is too dear and scrap too low ever to happen, so rates of 0 are the true game."""
    never = {"entry_cost.mean": 1e5, "scrap_value.mean": -1e5}
    config = large_sample(parameters=never)
    config |= {"counterfactuals": {}}
    data = Study.open(config).simulated().tables
    with pytest.raises(telecli.InputError, match="observed_rates"):
        telecli.validate(config, data=data)
    config["spec"] |= AT_OBSERVED_RATES
    config["estimation"]["method"] = "corrected"
    kept, original = [], second_step.sample_gains
    monkeypatch.setattr(second_step, "sample_gains", lambda *a: kept.extend(original(*a)) or kept)
    result = telecli.estimate(config, data=data, report=False)
    estimates, truth = column(result)[list(COSTS)], pd.Series(config["parameters"])
    assert result.record["converged"] and estimates[BLANK].isna().all()
    errors = abs(estimates / truth - 1).dropna()
    # The sample and limits of the whole game's recovery test.
    assert (errors.filter(like="mean") < 0.15).all() and (errors.filter(like="sd") < 0.25).all()
    for sample in kept:
        assert_allclose(sample.gains[..., np.isin(W_COLUMNS, BLANK)], 0, atol=1e-12)


def test_the_verdict_needs_a_large_gap_outside_the_band_in_many_periods():
    def verdict(observed, half_width):
        band = {"mean": 10.0, "low": 10 - half_width, "high": 10 + half_width}
        frame = pd.DataFrame({"period": range(10), "statistic": "price", "observed": observed})
        return industry_fit.poor_fit(frame.assign(**band))

    assert "3 of 10 periods (in period 8, 10 simulated against 7 " in verdict(
        [10] * 7 + [8, 7, 8], 1
    )
    assert not verdict([10] * 9 + [7], 1)
    assert not verdict([10.5] * 10, 0.1)
    assert not verdict([8] * 10, 3)


def test_scenarios_repeat_a_poor_verdict(products):
    """Prices drift upwards, which nothing in the game does."""
    drifting = products.assign(prices=products["prices"] + 10 * products["period"])
    config = reference(spec=AT_OBSERVED_RATES, estimation={"decisions": 100, "paths": 2})
    config["estimation"]["fixed"] = {"linear.prices": -0.01}
    config["counterfactuals"] = {"collapse": config["counterfactuals"]["collapse"]}
    fit = telecli.estimate(config, data={"products": drifting}, report=False)
    assert fit.tables["verdict"].set_index("statistic")["verdict"]["price"] == "poor"
    assert column(fit)[BLANK].isna().all() and np.isfinite(column(fit).drop(BLANK)).all()
    (verdict,) = said(fit, "poor fit")
    scenario = telecli.counterfactual(config, data={"products": drifting}, report=False)
    assert said(scenario, verdict)
