"""Markets of very few products, where nests are often empty or hold one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from telecli.models.blp.gmm import inversion as inversions
from telecli.models.blp.gmm.inversion import Inversion
from tests.support import problem_of


@pytest.mark.parametrize("outside", [1e-6, 0.3, 0.9999])
@pytest.mark.parametrize("sigma", [0.5, 10])
def test_unnested_markets_are_inverted_without_the_fallback(monkeypatch, outside, sigma):
    rng, sizes = np.random.default_rng(1), [1, 2, 9, 30] * 3
    market = np.repeat(np.arange(len(sizes)), sizes)
    x, prices, sales, *instruments = rng.normal(size=(7, len(market)))
    shares = (1 - outside) * np.exp(2 * sales) / np.bincount(market, np.exp(2 * sales))[market]
    products = pd.DataFrame({f"demand_instruments{n}": z for n, z in enumerate(instruments)})
    products = products.assign(market_ids=market, prices=prices + 5, x=x, shares=shares)
    nodes = rng.normal(size=(len(sizes), 50, 2))
    agents = pd.DataFrame(nodes.reshape(-1, 2), columns=["nodes0", "nodes1"])
    agents["market_ids"] = np.repeat(np.arange(len(sizes)), 50)
    config = {"model": "blp", "spec": {"linear": "1 + prices + x", "random": "1 + x"}}
    problem = problem_of(config, products=products, agents=agents)
    inversion = Inversion(problem.demand, problem.config.estimation, supply=False)
    monkeypatch.delattr(inversions, "invert_by_continuation")
    names = np.array(problem.settings.names)
    values = sigma * np.char.startswith(names, "sigma").astype(float)
    solution = inversion.solve(values)
    for t, (on_const, on_x) in enumerate(sigma * nodes.swapaxes(1, 2)):
        utility = solution.delta[market == t] + on_const[:, None] + np.outer(on_x, x[market == t])
        predicted = softmax(np.c_[np.zeros(50), utility], axis=1).mean(axis=0)
        assert_allclose(predicted, np.r_[outside, shares[market == t]], rtol=1e-8)
    for column, name in zip(solution.jacobian.T, ("sigma.const", "sigma.x"), strict=True):
        up, down = (inversion.solve(values + h * (names == name)).delta for h in (1e-4, -1e-4))
        assert_allclose(column, (up - down) / 2e-4, atol=1e-5)


def test_the_nested_jacobian_matches_differences_in_every_market():
    rng, sizes = np.random.default_rng(0), [1, 5, 2, 7] * 50
    market = np.repeat(np.arange(len(sizes)), sizes)
    x, *instruments = rng.normal(size=(5, len(market)))
    prices = 3 + 0.4 * instruments[0] + rng.random(len(market))
    odds = np.exp(1 + x - prices)
    products = pd.DataFrame({f"demand_instruments{n}": z for n, z in enumerate(instruments)})
    products = products.assign(market_ids=market, prices=prices, x=x)
    products["shares"] = odds / (1 + np.bincount(market, odds)[market])
    products["nesting_ids"] = rng.integers(2, size=len(market))
    agents = pd.DataFrame({"market_ids": np.repeat(np.arange(len(sizes)), 5)})
    agents["nodes0"] = rng.normal(size=len(agents))
    config = {"model": "blp", "spec": {"linear": "1 + prices + x", "random": "0 + x"}}
    problem = problem_of(config, products=products, agents=agents)
    inversion = Inversion(problem.demand, problem.config.estimation, supply=False)
    names = np.array(problem.settings.names)
    values = 0.7 * (names == "sigma.x") + 0.3 * (names == "rho")
    for column, name in zip(inversion.solve(values).jacobian.T, ("sigma.x", "rho"), strict=True):
        up, down = (inversion.solve(values + h * (names == name)).delta for h in (1e-5, -1e-5))
        assert_allclose(column, (up - down) / 2e-5, atol=1e-6)
