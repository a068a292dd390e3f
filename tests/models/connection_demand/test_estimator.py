import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from benchmarks.peers.connection_demand_scipy import refit
from telecli import checkpoints
from telecli.models.connection_demand.model import MODEL
from tests.models.connection_demand.usage import TRUTH, config, run, tables
from tests.support import CONFIGS, column, compilations, problem_of

DATA = tables()
LARGE = tables({"ann": 3000, "bo": 2000})
POOLED = {"users": "pooled"}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return run(DATA, out=tmp_path_factory.mktemp("run"))


def assert_recovers(result, truth=TRUTH):
    assert result.converged
    errors = column(result) - np.array([*truth.values()])
    assert (abs(errors) < 3.5 * column(result, "std_error")).all()


@pytest.mark.parametrize(
    "estimation",
    [{}, {"method": "msm"}, {"method": "msm", "moments": "levels", "draws": 50}],
    ids=["ml", "shares", "levels"],
)
def test_recovers_choices_made_by_other_code(estimation):
    result = run(LARGE, POOLED, estimation=estimation)
    assert_recovers(result)
    assert column(result, "std_error").max() < 0.3
    p_values = result.tables["users"]["j_pvalue"]
    assert (p_values > 0.001).all() if estimation else p_values.isna().all()
    again = run(LARGE, POOLED, "evaluate", estimation=estimation, parameters=result.parameters)
    assert again.objective == pytest.approx(result.objective)


def test_hansens_test_rejects_the_wrong_beliefs():
    data = tables({"ann": 3000, "bo": 2000}, truth=TRUTH | {"rho": -0.9}, conditional=True)
    held = {"method": "msm", "fixed": {"rho": -0.9}}
    assert run(data, POOLED, estimation=held).tables["users"]["j_pvalue"][0] < 1e-4


def test_heavy_censoring_does_not_bias():
    result = run(LARGE, POOLED | {"min_convenience": 200})
    assert result.tables["users"]["censored"].sum() > 1000
    assert_recovers(result)


def test_conditional_beliefs_report_one_twin_and_name_the_other():
    data = tables({"ann": 3000, "bo": 2000}, conditional=True)
    result = run(data, POOLED | {"beliefs": "conditional"})
    sd = np.sqrt(1.2) + 2 * 0.3 * np.sqrt(2)
    assert_recovers(result, TRUTH | {"var_ex_ante": sd**2, "rho": -0.3})
    assert "twin" in result.warnings[0]


def test_matches_scipy(fitted):
    problem = problem_of(config(), **DATA)
    theta, objective = refit(problem.connections, problem.z, problem.groups[1].rows, [1, 1, 0, 0])
    assert fitted.tables["users"]["objective"][1] == pytest.approx(objective, abs=1e-5)
    assert_allclose(column(fitted)[4:], theta, atol=2e-3)
    assert list(fitted.parameters)[4:] == [f"{name}[bo]" for name in TRUTH]


def test_order_currency_and_units_do_not_matter(fitted):
    connections = DATA["connections"].assign(load=DATA["connections"].load * 1e6)
    prices = DATA["prices"].copy()
    prices[["price_per_minute", "price_per_mb"]] *= 100
    data = {"connections": connections.sample(frac=1, random_state=0), "prices": prices[::-1]}
    result, scale = run(data), np.tile([1, 1, 1, 1e6], 2)
    assert result.objective == pytest.approx(fitted.objective, abs=1e-6)
    for name in ("estimate", "std_error"):
        assert_allclose(column(result, name) * scale, column(fitted, name), rtol=1e-4)


def test_bare_names_stand_for_every_user(fitted):
    result = run(
        DATA, estimation={"fixed": {"rho": 0.1, "rho[bo]": 0.2}, "start": {"var_online": 30}}
    )
    assert result.converged
    assert (result.parameters["rho[ann]"], result.parameters["rho[bo]"]) == (0.1, 0.2)
    assert result.record["n_free"] == 6
    every = run(DATA, estimation={"fixed": fitted.parameters})
    assert every.objective == pytest.approx(fitted.objective)


def test_a_failed_user_is_marked_and_the_rest_still_fit(fitted):
    data = DATA | {"connections": DATA["connections"][:903]}
    result = run(data)
    assert "`bo`" in result.record["failure"]
    assert list(result.tables["users"]["converged"]) == [True, False]
    assert_allclose(column(result)[:4], column(fitted)[:4])
    assert np.isfinite(column(result, "std_error")[:4]).all()
    capped = run(DATA, estimation={"max_iterations": 1})
    assert "estimation.max_iterations" in capped.record["failure"]


def test_finished_users_are_not_fitted_again(monkeypatch):
    class Store(dict):
        load, save = dict.get, dict.__setitem__

        def __bool__(self):
            return True

    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN_SAVES", 0)
    problem = problem_of(config(), **DATA)
    with checkpoints.stored_in(Store()):
        first = MODEL.estimate(problem)
        monkeypatch.setattr("telecli.models.connection_demand.estimator._fit_group", None)
        assert_allclose(MODEL.estimate(problem).covariance, first.covariance)


def test_bootstrap_spread_is_near_the_standard_errors(fitted):
    result = telecli.bootstrap(
        config(), data=DATA, draws=40, jobs=1, out=fitted.folder, report=False
    )
    ratio = column(result, "std_error") / column(fitted, "std_error")
    assert ratio.between(0.6, 1.45).all()  # the SD of 40 draws is itself uncertain by 11%
    assert (result.tables["elasticities"]["std_error"] > 0).all()


def test_users_and_draws_share_one_compilation():
    problem = problem_of(config(), **tables({"a": 700, "b": 130, "c": 333}))
    with compilations() as compiled:
        fit = MODEL.estimate(problem)
        MODEL.derive(problem, fit)
        MODEL.derive(problem, MODEL.resample(problem, fit, np.random.default_rng(0)))
    assert len(compiled) == len(set(compiled)) <= 2


def test_descriptive_tables_follow_their_definitions(fitted):
    own = DATA["connections"].query("user == 'bo'").reset_index()
    own["idle"] = own.duration - own.volume / own.bandwidth
    options = own.drop(columns="bandwidth").merge(DATA["prices"])
    seconds = options.idle + options.volume / options.bandwidth
    bills = options.price_per_minute * seconds / 60 + options.price_per_mb * options.volume / 8000
    lost = own.budget.to_numpy() - bills.groupby(options["index"]).min()
    row = fitted.tables["users"].iloc[1]
    assert row["suboptimal_share"] == pytest.approx((lost > 1e-12).mean())
    assert row["suboptimal_cost"] == pytest.approx(lost.sum())
    keys = "user == 'bo' and period == 'w1' and bandwidth == 50"
    week = (
        own.query(keys).eval("used = volume / 50 / duration").sort_values("used", ascending=False)
    )
    expected = pd.concat([week.duration.cumsum() / week.duration.sum(), week.used], axis=1)
    assert_allclose(fitted.tables["utilization"].query(keys).iloc[:, -2:], expected)


def test_shipped_config_converges():
    result = telecli.estimate(CONFIGS / "beckert2005.yaml", report=False)
    assert result.converged
    assert result.record["n_obs"] == 4200
    assert_allclose(
        result.tables["across_users"]["mean"], [2.51, 4.01, -0.54, 0.04, -0.38], atol=0.4
    )


def test_a_user_with_few_connections_is_warned_of_loose_shocks():
    result = run(tables({"ann": 3000, "bo": 60}))
    (warning,) = (text for text in result.warnings if "barely tell" in text)
    assert "`bo`" in warning
    assert "`ann`" not in warning
    assert (column(result, "ci_low").filter(like="var_").dropna() >= 0).all()
    assert (column(result, "ci_high").filter(like="rho").dropna() <= 1).all()
