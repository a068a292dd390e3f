"""Sentences that a fit does not support, and scenarios whose tables lack rows."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import telecli
from telecli.findings import Doubt, Evidence
from telecli.models.connection_demand import findings as connection_findings
from telecli.models.household_game import findings as game_findings
from telecli.models.time_varying_logit import findings as drifting_findings

SCENARIO = {"x": {"remove": {"size": {"from": 0.5}}, "equilibrium": False}}


def text_of(result):
    return " ".join(finding["text"] for finding in result.findings)


def logit_text(**spec):
    rng = np.random.default_rng(0)
    price, speed, cover = rng.uniform(1, 3, (3, 600, 3))
    volume = rng.normal(size=600)
    utility = 2 * speed - 0.4 * speed**2 + cover - price + np.outer(volume, [0, 1, 0])
    variables = {"price": price, "speed": speed, "cover": cover}
    table = pd.DataFrame({f"{k}_{j}": v[:, j] for k, v in variables.items() for j in range(3)})
    choice = (utility + rng.gumbel(size=(600, 3))).argmax(axis=1)
    data = {"choices": table.assign(choice=choice, volume=1e13 * volume)}
    config = {"model": "logit", "spec": {"individual": "1 + volume", **spec}}
    return text_of(telecli.estimate(config, data=data, out="run", report=False))


def test_a_term_beside_its_square_has_no_worth_and_a_tiny_slope_is_not_none():
    text = logit_text(alternative="price + speed + I(speed**2) + cover")
    assert "`cover` is worth" in text
    assert "speed" not in text
    assert "`volume` raises the chance of choosing `1`" in text


def test_nothing_has_a_worth_to_those_who_like_paying():
    assert "worth" not in logit_text(
        alternative="price + speed + cover + I(speed**2)", price="cover"
    )


def test_the_elasticity_is_by_the_variable_inside_the_price_term():
    text = logit_text(alternative="speed + I(speed**2) + cover + log(price)", price="log(price)")
    assert text.startswith("A 1% rise in the `price`")


@pytest.mark.parametrize(
    ("linear", "outcomes"),
    [("1 + prices + size", ["prices", "consumer surplus", "sales"]), ("1 + size", ["sales"])],
)
def test_a_market_scenario_runs_without_firms_or_prices(linear, outcomes):
    rng = np.random.default_rng(0)
    prices, size = rng.uniform(size=(2, 60))
    shares = np.exp(size - prices + rng.normal(-4, 0.1, 60))
    columns = {"market_ids": np.arange(60) // 6, "prices": prices, "size": size, "shares": shares}
    spec = {"linear": linear, "endogenous": []}
    config = {"model": "blp", "spec": spec, "counterfactuals": SCENARIO}
    data = {"products": pd.DataFrame(columns)}
    result = telecli.counterfactual(config, data=data, out="run", report=False)
    assert result.tables["x/headline"]["outcome"].tolist() == outcomes


def test_no_margin_is_told_where_sales_rise_with_the_price():
    prices = np.random.default_rng(0).uniform(1, 2, 60)
    columns = {"market_ids": np.arange(60) // 6, "firm_ids": np.arange(60) % 6, "prices": prices}
    data = {"products": pd.DataFrame(columns).assign(shares=0.01 * prices)}
    config = {"model": "blp", "spec": {"linear": "1 + prices", "endogenous": []}}
    (finding,) = telecli.estimate(config, data=data, out="run", report=False).findings
    assert "raises its sales" in finding["text"]


def test_a_games_assumptions_are_no_findings():
    config = {
        "model": "household_game",
        "spec": {"direct": "1 + age", "interaction": None},
        "parameters": {"direct.const": 0.1, "direct.age": -1, "rho": 0},
        "estimation": {"fixed": {"rho": 0}},
        "simulate": {"households": 200, "covariates": "taiwan"},
    }
    findings = telecli.evaluate(config, out="run", report=False).findings
    assert [n["row"] for f in findings for n in f["numbers"]] == [{"parameter": "direct.age"}]


@pytest.mark.parametrize(("low", "is_doubted"), [(-0.99, True), (0.5, False)])
def test_a_correlation_that_could_be_anything_is_a_doubt_and_no_finding(low, is_doubted):
    rho = {"parameter": ["rho"], "estimate": 0.95, "ci_low": low, "ci_high": 0.999}
    utility = SimpleNamespace(direct=SimpleNamespace(lone_names=list))
    problem = SimpleNamespace(interacts=False, utility=utility)
    (found,) = game_findings.findings(problem, Evidence({"estimates": pd.DataFrame(rho)}, ""))
    assert isinstance(found, Doubt) == is_doubted


def test_a_drifting_scenario_is_told_in_the_last_period_that_it_reaches():
    shares = pd.DataFrame(
        {"period": [2001, 2002, 2003], "alternative": "a", "change": [0.2, 0.1, 0]}
    )
    (effect,) = drifting_findings.effects(None, Evidence({"shares": shares}, ""))
    assert (effect.outcome, effect.change) == ("the share of `a` in 2002", 10)


def test_connections_tell_of_a_user_whose_fit_converged_and_of_no_twin():
    users = {"user": ["a", "b"], "n_obs": [9, 5], "converged": [False, True], "suboptimal_share": 0}
    keys = {"user": "b", "bandwidth": [28.8, 64.0]}
    tables = {
        "users": pd.DataFrame(users),
        "fit": pd.DataFrame(keys | {"share_observed": [0.3, 0.7]}),
        "elasticities": pd.DataFrame(keys | {"quantity": "share_64", "elasticity": [0.5, -2]}),
    }
    problem = SimpleNamespace(conditional=True, design=SimpleNamespace(lone_names=list))
    found = list(connection_findings.findings(problem, Evidence(tables, "")))
    assert found[0][1].value == -2
    assert "variance" not in str(found)
