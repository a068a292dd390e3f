"""The expected path of the exactly solved game, from the chance of every state in every period."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.models.dynamic_oligopoly.costs import COSTS
from telecli.models.dynamic_oligopoly.equilibrium import solve

LEVEL_TOLERANCE = pd.Series({"firms": 0.06, "devices": 0.15, "price": 2.0})
CHANGE_TOLERANCE = pd.Series({"firms": 0.04, "devices": 0.12, "price": 1.0})  # and 25% of it


def changed_game(game, factors):
    theta = tuple(
        value * factors.get(name, 1) for name, value in zip(COSTS, game.theta, strict=True)
    )
    return replace(game, theta=theta, market_size=game.market_size * factors.get("market_size", 1))


def _start(solved, products):
    """The portfolio in each of the three places, with the firms first, in the table's order."""
    number = {tuple(sorted(held)): n for n, held in enumerate(solved.portfolios)}
    lines = products.groupby("firm_ids", sort=False)[["premium", "age"]]
    start = [number[tuple(sorted(map(tuple, line.to_numpy())))] for _, line in lines]
    return [*start, *[0] * (3 - len(start))]


def exact_values(game, products):
    solved = solve(game)
    start, firms = _start(solved, products), products["firm_ids"].nunique()
    return np.array([solved.value[solved.state[*np.roll(start, -k)]] for k in range(firms)])


def exact_path(game, products, periods):
    """Firms, devices and mean price by step, for three places, from a market's `products`."""
    solved = solve(game)
    held = np.indices(solved.state.shape).reshape(3, -1)
    moves = [solved.moves[solved.state[*np.roll(held, -k, axis=0)]] for k in range(3)]
    size, cost, attraction = (
        np.array([sum(map(measure, line)) for line in solved.portfolios], float)[held]
        for measure in (lambda device: 1, game.marginal_cost, game.attraction)
    )
    markups = np.ones(held.shape)
    for _ in range(100):
        powers = attraction * np.exp(-markups)
        markups = (markups + 1 / (1 - powers / (1 + powers.sum(axis=0)))) / 2
    firms, devices = (size > 0).sum(axis=0), size.sum(axis=0)
    prices = (cost + size * markups / -game.slope).sum(axis=0)
    rivals = (moves[1][:, :, None] * moves[2][:, None]).reshape(held.shape[1], -1)
    chance, rows = np.zeros(solved.state.shape), []
    chance[*_start(solved, products)] = 1
    for _ in range(periods + 1):
        chance = chance.ravel()
        rows.append((chance @ firms, chance @ devices, chance @ prices / (chance @ devices)))
        chance = (moves[0].T * chance) @ rivals
    return pd.DataFrame(rows, columns=["firms", "devices", "price"])


def at_the_checks(path):
    """Step 3, and the mean of the second half."""
    return pd.DataFrame(
        {"step 3": path.loc[3], "long run": path[path.index > path.index[-1] / 2].mean()}
    ).T


def compared(table, game, factors, products, products_after=None):
    """A scenario's `path` beside the exact one. `used` is the share of the tolerance taken up."""
    paths = table.pivot(index="step", columns="statistic")
    ours = {side: at_the_checks(paths[side][LEVEL_TOLERANCE.index]) for side in ("before", "after")}
    periods = table["step"].max()
    after = products if products_after is None else products_after
    level = at_the_checks(exact_path(game, products, periods))
    exact = at_the_checks(exact_path(changed_game(game, factors), after, periods)) - level
    change = ours["after"] - ours["before"]
    columns = {
        "exact level": level,
        "level": ours["before"],
        "level used": abs(ours["before"] - level) / LEVEL_TOLERANCE,
        "exact change": exact,
        "change": change,
        "used": abs(change - exact) / (0.25 * abs(exact) + CHANGE_TOLERANCE),
    }
    return pd.DataFrame({name: frame.stack() for name, frame in columns.items()})
