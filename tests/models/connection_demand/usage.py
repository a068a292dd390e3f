"""Connections made by maximising utility option by option: shares nothing with the package."""

import numpy as np
import pandas as pd

import telecli

TRUTH = {"var_ex_ante": 1.2, "var_online": 2.0, "rho": 0.3, "volume.load": 0.6}
SPEEDS = np.array([50.0, 200.0, 512.0, 1000.0])


def price_table(users, rng, periods=12):
    index = pd.MultiIndex.from_product(
        [users, [f"w{n}" for n in range(periods)], SPEEDS], names=["user", "period", "bandwidth"]
    )
    prices = index.to_frame(index=False)
    noise = rng.lognormal(0, 0.3, (2, len(prices)))
    prices["price_per_minute"] = 0.01 * (prices.bandwidth / 50) ** 0.5 * noise[0]
    prices["price_per_mb"] = 0.002 * noise[1]
    return prices.drop(prices.index[3::12])  # a third of the menus lack the top speed


def connect(occasions, prices, rng, truth=TRUTH, conditional=False):
    """A row per occasion, with the ex ante utility of the option that was best."""
    var_e, s, rho, xi = truth.values()
    covariance = rho * np.sqrt(var_e * s)
    e, theta = rng.multivariate_normal(
        [0, 0], [[var_e, covariance], [covariance, s]], len(occasions)
    ).T
    forecast = covariance / var_e * e + (s - covariance**2 / var_e) / 2 if conditional else s / 2
    index = e + xi * occasions["load"].to_numpy()
    rows = occasions.assign(
        n=range(len(e)), hoped=np.exp(index + forecast), got=np.exp(index + theta)
    )
    rows = rows.merge(prices)
    p = rows.price_per_minute / 60
    c = rows.price_per_mb / 8000 + p / rows.bandwidth
    unit = rows.budget / (rows.hoped + s)
    rows["value"] = rows.hoped * np.log(unit * rows.hoped / c) + s * np.log(unit * s / p)
    rows["value"] += rng.gumbel(size=len(rows))
    rows["volume"] = rows.budget * rows.got / (rows.got + s) / c
    rows["duration"] = rows.budget * s / (rows.got + s) / p + rows.volume / rows.bandwidth
    return rows.loc[rows.groupby("n")["value"].idxmax()].reset_index(drop=True)


def tables(sizes=None, seed=0, **options):
    sizes, rng = sizes or {"ann": 900, "bo": 500}, np.random.default_rng(seed)
    prices, n = price_table(list(sizes), rng), sum(sizes.values())
    occasions = pd.DataFrame(
        {
            "user": np.repeat(list(sizes), list(sizes.values())),
            "period": rng.choice(prices.period.unique(), n),
            "load": rng.integers(-1, 2, n),
            "budget": rng.lognormal(-1, 0.5, n),
        }
    )
    columns = [*occasions, "bandwidth", "volume", "duration"]
    return {"connections": connect(occasions, prices, rng, **options)[columns], "prices": prices}


def config(spec=None, **blocks):
    return {"model": "connection_demand", "spec": {"volume": "0 + load"} | (spec or {}), **blocks}


def run(data, spec=None, command="estimate", out=None, **blocks):
    return getattr(telecli, command)(config(spec, **blocks), data=data, report=False, out=out)
