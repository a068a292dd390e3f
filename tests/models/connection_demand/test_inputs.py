import numpy as np
import pandas as pd
import pytest

import telecli
from telecli import InputError
from telecli.messages import collect_warnings
from tests.models.connection_demand.usage import config, tables
from tests.support import problem_of

DATA = tables({"ann": 60, "bo": 60})
CONNECTIONS, PRICES = DATA.values()


def scenario(**changes):
    return config(counterfactuals={"s": changes})


@pytest.mark.parametrize(
    ("settings", "changed", "message"),
    [
        (config(), {"connections": CONNECTIONS.eval("volume = volume * 125")}, "in kbit"),
        (config(), {"prices": PRICES[PRICES.period != "w3"]}, "no row for this option"),
        (config(), {"prices": pd.concat([PRICES, PRICES[:1]])}, "duplicates"),
        (config(), {"prices": PRICES.assign(price_per_minute=0)}, "no connection has"),
        (config(), {"prices": PRICES.assign(price_per_mb=-1)}, "price_per_mb"),
        (config(), {k: t[t.bandwidth == 50] for k, t in tables().items()}, "two priced options"),
        (config({"volume": "0 + load + I(2 * load)"}), {}, "collinear"),
        (config({"volume": "log(volume)"}), {}, "chosen by the user"),
        (config(estimation={"draws": 10}), {}, "belong to `method: msm`"),
        (config(estimation={"method": "msm", "draws": 10**9}), {}, "estimation.draws"),
        (config(estimation={"fixed": {"rho[an]": 0}}), {}, r"Did you mean `rho\[ann\]`"),
        (config(parameters={"var_online": 0}), {}, "above 0"),
        (scenario(change={"price_per_minute": {"set": 0}}), {}, "would fall to 0"),
        (scenario(change={"price": {"add": 1}}), {}, "uses no column `price`"),
        (scenario(remove={"user": ["bo"]}), {}, "no option in period"),
    ],
)
def test_faults_are_named(settings, changed, message):
    with pytest.raises(InputError, match=message):
        telecli.validate(settings, data=DATA | changed)


def test_free_options_and_empty_connections_are_counted():
    prices = PRICES.assign(price_per_minute=PRICES.price_per_minute * (PRICES.bandwidth != 50))
    free = CONNECTIONS.bandwidth == 50
    connections = CONNECTIONS.copy()
    connections.loc[connections.index[~free][0], "volume"] = 0
    with collect_warnings() as warnings:
        problem = problem_of(config(), connections=connections, prices=prices)
    assert f"{free.sum()} of 120 connections with a time price of 0" in warnings[0]
    assert "1 of 120 connections with no volume" in warnings[1]
    assert len(problem.z) == 119 - free.sum()
    assert 50 not in problem.connections.menus.bandwidth


def test_start_supplies_workday_and_workhour():
    times = ["2024-03-01 06:59", "2024-03-01 07:00", "2024-03-02 18:59", "2024-03-03 19:00"]
    connections = CONNECTIONS.assign(start=np.tile(times, 30))
    settings = config({"volume": "0 + workday + workhour"})
    problem = problem_of(settings, connections=connections, prices=PRICES)
    z = problem.z[np.argsort(problem.connections.frame.index)]
    assert z[:4].tolist() == [[1, 0], [1, 1], [0, 1], [0, 0]]


def test_few_draws_warn():
    settings = config(estimation={"method": "msm", "draws": 10})
    assert "more draws" in telecli.validate(settings, data=DATA).warnings[0]


def test_simulate_falls_back_on_the_calibration_and_refuses_absurd_sizes():
    result = telecli.simulate_data({"model": "connection_demand", "simulate": {}})
    assert result.record["truth"]["rho[7]"] == -0.54
    with pytest.raises(InputError, match="GB of memory"):
        telecli.simulate_data({"model": "connection_demand", "simulate": {"users": 10**9}})


def test_a_condition_on_the_timestamp_is_refused():
    data = tables({"ann": 30})
    data["connections"]["start"] = "2020-03-01 10:00"
    scenario = {"change": {"price_per_mb": {"set": 1}}, "where": {"start": {"from": "2020-02-01"}}}
    with pytest.raises(InputError, match="`start` is a timestamp"):
        telecli.validate(config(counterfactuals={"s": scenario}), data=data)
