"""Markets of very few products, where nests are often empty or hold one."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from telecli.models.blp.gmm.inversion import Inversion
from tests.support import problem_of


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
