from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from telecli.models.connection_demand import economics
from telecli.models.connection_demand.batches import quadrature
from telecli.models.connection_demand.diagnostics import exogeneity_statistic
from telecli.models.connection_demand.estimator import canonical
from tests.models.connection_demand.usage import TRUTH, connect, run, tables
from tests.support import assert_lowers_for_cuda

PAPER = {"var_ex_ante": 2.51, "var_online": 4.01, "rho": -0.54, "volume.const": 0.04 - 0.38}
DATA = tables()


def one_connection(beliefs="marginal", duration=600, least=1, **changes):
    key = {"user": "a", "period": 1}
    prices = {"bandwidth": [8, 16, 32, 64, 96, 128], "price_per_minute": [4, 6, 9, 14, 18, 21]}
    data = {
        "connections": pd.DataFrame(
            [key | {"bandwidth": 64, "volume": 6000, "duration": duration}]
        ),
        "prices": pd.DataFrame(key | prices),
    }
    spec = {"volume": "1", "beliefs": beliefs, "min_convenience": least}
    return run(data, spec, "evaluate", parameters=PAPER | changes)


def test_reference_values():
    result = one_connection()
    expected = [0.3239, 0.1265, 0.0722, 0.0529, 0.0740, 0.3504]
    assert_allclose(result.tables["fit"]["share_predicted"], expected, atol=1e-3)
    assert result.objective == pytest.approx(-4.387349, abs=1e-5)
    assert one_connection("conditional").objective == pytest.approx(-4.336342, abs=1e-5)


def test_conditional_beliefs_have_a_twin():
    twin = (2 * 0.54 * np.sqrt(4.01) - np.sqrt(2.51)) ** 2
    first, second = one_connection("conditional"), one_connection("conditional", var_ex_ante=twin)
    assert first.objective == pytest.approx(second.objective, abs=1e-9)
    assert first.tables["twins"]["var_ex_ante"][0] == pytest.approx(twin)
    assert_allclose(canonical(np.array([twin, 4.01, -0.54])), [2.51, 4.01, -0.54])


def test_censored_term_is_the_chance_of_so_little_idle_time():
    rng, n = np.random.default_rng(0), 1_000_000
    covariance = -0.54 * np.sqrt(2.51 * 4.01)
    e, theta = rng.multivariate_normal([0, 0], [[2.51, covariance], [covariance, 4.01]], n).T
    p, b = np.array([4, 6, 9, 14, 18, 21]), np.array([8, 16, 32, 64, 96, 128])
    utility = -np.outer(np.exp(e - 0.34 + 4.01 / 2), np.log(p / b)) - 4.01 * np.log(p)
    chose = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1) == 3
    idle = 100 * 4.01 / (4.01 + np.exp(e + theta - 0.34))
    for least, event in ((70, chose & (idle < 70)), (150, chose)):
        chance = np.exp(one_connection(duration=100, least=least).objective)
        assert chance == pytest.approx(event.mean(), abs=4 * np.sqrt(chance / n))


def scenario(changes, spec=None):
    blocks = {"parameters": TRUTH, "counterfactuals": {"s": changes}}
    run(DATA, spec, "evaluate", **blocks)
    found = run(DATA, spec, "counterfactual", **blocks).tables
    return found["s/summary"].set_index(["user", "statistic"]), found["s/shares"]


def test_scaling_all_prices():
    doubled = {name: {"multiply": 2} for name in ("price_per_minute", "price_per_mb")}
    summary, shares = scenario({"change": doubled})
    assert_allclose(shares["after"], shares["before"], atol=1e-12)
    ann = summary.loc["ann"]
    assert_allclose(ann["after"][:3], ann["before"][:3] / 2)
    budget = DATA["connections"].query("user == 'ann'")["budget"].mean()
    assert ann.loc["welfare", "change"] == pytest.approx(-budget / 2)
    assert (scenario({})[0]["change"] == 0).all()


@pytest.mark.parametrize("beliefs", ["marginal", "conditional"])
def test_scenario_matches_choices_played_out(beliefs):
    changes = {"change": {"price_per_minute": {"multiply": 0.6}}, "remove": {"bandwidth": [200]}}
    summary, shares = scenario(
        changes | {"where": {"bandwidth": {"to": 512}}}, {"beliefs": beliefs}
    )
    occasions = DATA["connections"].query("user == 'bo'")[["user", "period", "load", "budget"]]
    occasions, prices = occasions.loc[occasions.index.repeat(300)], DATA["prices"]
    new = prices[prices.bandwidth != 200].copy()
    new.loc[new.bandwidth <= 512, "price_per_minute"] *= 0.6
    options = {"conditional": beliefs == "conditional"}
    played = connect(occasions, new, np.random.default_rng(0), **options)
    frequencies = played.bandwidth.value_counts(normalize=True).reindex([50, 200, 512, 1000])
    assert_allclose(
        shares["after"][4:], frequencies.fillna(0), atol=4 * (0.25 / len(played)) ** 0.5
    )
    for name in ("volume", "duration"):
        expected = pytest.approx(played[name].mean(), abs=4 * played[name].sem())
        assert summary.loc[("bo", name), "after"] == expected


def test_welfare_of_a_small_price_rise_is_the_extra_bill():
    summary = scenario({"change": {"price_per_minute": {"multiply": 1.0001}}}, {})[0].loc["bo"]
    occasions = DATA["connections"].query("user == 'bo'")[["user", "period", "load", "budget"]]
    played = connect(
        occasions.loc[occasions.index.repeat(100)], DATA["prices"], np.random.default_rng(0)
    )
    # Roy's identity, at the volume and idle time that the user expects when choosing.
    p = played.price_per_minute / 60
    time_part = p / played.bandwidth / (played.price_per_mb / 8000 + p / played.bandwidth)
    bill = played.budget * (played.hoped * time_part + 2.0) / (played.hoped + 2.0)
    assert -summary.loc["welfare", "change"] / 1e-4 == pytest.approx(
        bill.mean(), abs=4 * bill.sem()
    )


def test_elasticities_are_small_scenarios():
    change = {"change": {"price_per_minute": {"multiply": 1.00001}}, "where": {"bandwidth": [512]}}
    summary, shares = scenario(change)
    table = run(DATA, command="evaluate", parameters=TRUTH).tables["elasticities"]
    found = table.query("user == 'ann' and bandwidth == 512")["elasticity"]
    moved = pd.concat([shares[:4], summary.loc["ann"][:2]])
    assert_allclose(found, moved["change"] / moved["before"] / 1e-5, rtol=1e-3)


@pytest.mark.parametrize(("alpha", "low", "high"), [(0, 0.02, 0.08), (4, 0.95, 1)])
def test_size_and_power_of_the_exogeneity_test(alpha, low, high):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(500):
        z = rng.integers(2, size=(600, 1))
        weight = rng.lognormal(-0.38 * z[:, 0], np.sqrt(3.1)) + 4.01
        outside = alpha * rng.lognormal(0, 0.5, 600)
        spending = rng.lognormal(0, 0.7, 600) * weight / (weight + outside)
        rejected.append(exogeneity_statistic(spending, 4.01 / weight, z) > 3.84)
    assert low <= np.mean(rejected) <= high


def test_kernels_lower_for_cuda():
    options = economics.Options(np.ones((1, 3, 8)), np.ones((1, 3, 8)), np.ones((1, 3, 8), bool))
    observed = economics.Observed(
        options, options.available, np.ones((1, 8)), np.ones((1, 8), bool)
    )
    for kernel, data in (
        (economics.log_likelihood, observed),
        (economics.expectations, (observed, None)),
        (economics.demand, (options, options)),
    ):
        arguments = (np.ones((1, 4, 8)), data, quadrature(17))
        assert_lowers_for_cuda(partial(kernel, conditional=False), *arguments)
