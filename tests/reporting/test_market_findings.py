"""What a feature is worth in `blp`, and the doubts that its sentences own up to."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import approx_fprime

import telecli
from telecli.models.blp.derived.valuation import valuation_tables
from telecli.results import Fit
from telecli.workflows.study import Study
from tests.reporting.reading import assert_findings_are_true

MARKETS, PRODUCTS = 40, 5
ROWS = MARKETS * PRODUCTS


def markets(price_slope=-2.0):
    rng = np.random.default_rng(0)
    prices, size, speed, noise, idle = rng.uniform(1, 2, (5, ROWS))
    powers = np.exp(price_slope * prices + size + 0.5 * speed + noise - 5).reshape(MARKETS, -1)
    shares = (powers / (1 + powers.sum(axis=1, keepdims=True))).ravel()
    ids = {"market_ids": np.arange(ROWS) // PRODUCTS, "firm_ids": np.arange(ROWS) % PRODUCTS}
    return pd.DataFrame(ids).assign(prices=prices, size=size, speed=speed, idle=idle, shares=shares)


def fit(table, **spec):
    config = {
        "model": "blp",
        "spec": {"linear": "1 + prices + size", "endogenous": [], **spec},
        "estimation": {"steps": 1},
        "counterfactuals": {"merger": {"merge": [[0, 1]]}},
        "report": {"currency": "EUR"},
    }
    return config, telecli.estimate(config, data={"products": table}, out="run", report=False)


def test_the_worth_and_its_error_are_those_of_a_ratio_of_least_squares_coefficients():
    table = markets()
    outside = 1 - table.groupby("market_ids")["shares"].transform("sum")
    regressors = sm.add_constant(table[["prices", "size"]])
    theirs = sm.OLS(np.log(table["shares"] / outside), regressors).fit(cov_type="HC0")
    _, alpha, beta = theirs.params
    gradient = np.array([0, beta / alpha**2, -1 / alpha])

    _, result = fit(table)
    (row,) = result.tables["willingness_to_pay"].itertuples()
    assert row.estimate == pytest.approx(beta / -alpha)
    assert row.std_error == pytest.approx(np.sqrt(gradient @ theirs.cov_params() @ gradient))
    assert result.findings[1]["text"].startswith(
        f"One more unit of `size` is worth {row.estimate:.2f}"
    )
    findings = json.loads(json.dumps(result.findings).replace("NaN", "null"))
    assert_findings_are_true(findings, Path("run"))


def test_a_term_that_cannot_move_alone_has_no_worth_and_a_log_price_is_averaged():
    table = markets()
    _, result = fit(table, linear="1 + log(prices) + size + speed + I(speed**2)")
    slope = result.parameters["linear.log(prices)"] * (1 / table["prices"]).mean()
    worth = result.tables["willingness_to_pay"].set_index("term")["estimate"]
    assert worth.to_dict() == pytest.approx({"size": result.parameters["linear.size"] / -slope})
    assert "at the average slope" in result.findings[1]["text"]


def test_varying_tastes_are_averaged_over_consumers_and_the_error_follows_every_parameter():
    config = {
        "model": "blp",
        "spec": {
            "linear": "1 + size",
            "random": "0 + prices + size",
            "distributions": {"prices": "negative_lognormal"},
            "demographics": "income",
            "endogenous": [],
            "instruments": {"demand": "0 + idle + speed + I(size**2) + I(prices**2) + size:speed"},
        },
    }
    rng = np.random.default_rng(1)
    nodes0, nodes1, income = rng.normal(0.3, 1, (3, 4 * MARKETS))
    weights = np.tile([0.1, 0.2, 0.3, 0.4], MARKETS)
    columns = {"nodes0": nodes0, "nodes1": nodes1, "income": income, "weights": weights}
    agents = pd.DataFrame({"market_ids": np.arange(4 * MARKETS) // 4, **columns})
    problem = Study.open(config, (), None, {"products": markets(), "agents": agents}).problem
    names = problem.demand.layout.names

    def worth(values):
        p = dict(zip(names, values, strict=True))
        log_alpha = p["mean.prices"] + p["sigma.prices"] * nodes0 + p["pi.prices.income"] * income
        taste = p["linear.size"] + p["sigma.size"] * nodes1 + p["pi.size.income"] * income
        return (weights @ taste) / (weights @ np.exp(log_alpha))

    values, root = rng.uniform(0.2, 0.8, len(names)), rng.normal(size=(len(names), len(names)))
    given = Fit(names, values, root @ root.T, 0.0, ROWS, len(names), "")
    (row,) = valuation_tables(problem.demand, given)[1].frame.itertuples()
    gradient = approx_fprime(values, worth)
    assert row.estimate == pytest.approx(worth(values))
    assert row.std_error == pytest.approx(np.linalg.norm(gradient @ root), rel=1e-5)


def test_no_elasticity_is_told_if_price_may_not_matter_and_scenarios_say_what_they_rest_on():
    table = markets()
    config, result = fit(table, endogenous=["prices"], instruments={"demand": "0 + idle"})
    assert result.findings[0]["text"].startswith("The data do not show how demand responds")
    assert not any("margin" in f["text"] or "worth" in f["text"] for f in result.findings)
    ran = telecli.counterfactual(config, data={"products": table}, out="run", report=False)
    assert "weak instruments and on an effect of price that may be 0" in ran.findings[-1]["text"]


def test_a_warning_of_two_scenarios_reaches_the_terminal_once(cli):
    markets(price_slope=-0.5).to_csv("products.csv", index=False)
    config = {
        "model": "blp",
        "data": {"products": "products.csv"},
        "spec": {"linear": "1 + prices + size", "endogenous": []},
        "counterfactuals": {"a": {"merge": [[0, 1]]}, "b": {"merge": [[2, 3]]}},
    }
    Path("cheap.yaml").write_text(json.dumps(config))
    outcome = cli("simulate", "counterfactual", "cheap.yaml", "--no-report")
    assert outcome.stderr.count("The scenario rests on") == 1
    assert "which leaves some costs below 0" in " ".join(outcome.stdout.split())
