"""What the fitted policies imply: the industry's path, firms' values, and checks on both."""

import numpy as np
import pandas as pd

from telecli.messages import collect_warnings, warn
from telecli.models.blp.api import solve_prices
from telecli.models.dynamic_oligopoly.paths import Paths, draw_seeds, firm_values, industry_paths
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.rules import COSTS, PATH_STATISTICS
from telecli.models.dynamic_oligopoly.world import World, build_world
from telecli.results import Fit

FITTED = ("firms", "devices", "releases", "price")
_SLOT_STEPS = 2e8  # the work that a table's paths may take, beyond its fewest


def _path_count(problem: Problem, starts: int, steps: int, fewest: int) -> int:
    work = starts * steps * (problem.panel.rows[0].size + 200)
    return int(np.clip(_SLOT_STEPS // work, fewest, 256))


def industry_fit(problem: Problem, world: World, rng: np.random.Generator) -> pd.DataFrame:
    """Means over industries, each simulated from its first state that has prices."""
    panel, history = problem.panel, problem.panel.history
    usable = np.flatnonzero(world.usable)
    starts = usable[np.unique(panel.industry[usable], return_index=True)[1]]
    lengths = np.flatnonzero(panel.final)[panel.industry[starts]] - starts + 1
    steps = int(lengths.max())
    count = _path_count(problem, len(starts), steps, 20)
    paths = Paths.of(starts, 0, draw_seeds(rng, len(starts), count))
    record = industry_paths(world, paths, steps, "Industry paths")
    _warn_of_caps(problem, record)
    industry, step = np.nonzero(np.arange(steps) < lengths[:, None])
    states = starts[industry] + step
    simulated = record.reshape(len(starts), count, steps, -1)[industry, :, step, : len(FITTED)]
    prices = np.where(panel.rows >= 0, problem.products["prices"].to_numpy()[panel.rows], 0)
    releases = history.releases.sum(axis=1) + history.entries
    observed = [(panel.devices > 0).sum(1), panel.devices.sum(1), releases, prices.sum(axis=(1, 2))]
    values = np.concatenate([np.array(observed).T[states, None], simulated], axis=1)
    values[panel.final[states], :, FITTED.index("releases")] = np.nan
    means = pd.DataFrame(values.reshape(len(values), -1)).groupby(panel.period[states]).mean()
    periods, values = means.index, means.to_numpy(copy=True).reshape(len(means), count + 1, -1)
    values[..., 3] /= np.where(values[..., 1] > 0, values[..., 1], np.nan)
    rows = pd.DataFrame(values[:, 1:].swapaxes(1, 2).reshape(-1, count))
    return pd.DataFrame(
        {
            "period": np.repeat(periods, len(FITTED)),
            "statistic": np.tile(FITTED, len(periods)),
            "observed": values[:, 0].ravel(),
            "mean": rows.mean(axis=1),
            "low": rows.quantile(0.025, axis=1),
            "high": rows.quantile(0.975, axis=1),
        }
    ).dropna(subset="mean")


def _warn_of_caps(problem: Problem, record: np.ndarray) -> None:
    firms, full = (record[..., PATH_STATISTICS.index(name)] for name in ("firms", "full_firms"))
    binding = {
        "max_firms": (firms == problem.rules.max_firms).mean(),
        "max_devices": full.sum() / max(firms.sum(), 1),
    }
    for name, share in binding.items():
        if share > 0.01 and getattr(problem.config.spec, name) is None:
            warn(
                f"The default `spec.{name}` of {getattr(problem.rules, name)} binds in "
                f"{share:.0%} of simulated periods. Raise it, or give it to confirm the rule."
            )


def money(values: np.ndarray, fit: Fit) -> np.ndarray:
    """W . (1, theta)."""
    return values @ np.r_[1, np.nan_to_num(fit.estimates[: len(COSTS)])]


def standard_error(values: np.ndarray, axis: int) -> np.ndarray:
    return values.std(axis=axis, ddof=1) / np.sqrt(values.shape[axis])


def last_values(problem: Problem, world: World, fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
    panel = problem.panel
    state, place = np.nonzero((panel.devices > 0) & (panel.final & world.usable)[:, None])
    frame = problem.products[["market_ids", "firm_ids"]].iloc[panel.rows[state, place, 0]]
    if frame.empty:
        return frame.assign(value=0.0, simulation_error=0.0)
    seeds = draw_seeds(rng, len(state), _path_count(problem, len(state), problem.horizon, 4))
    (values,) = firm_values(world, [Paths.of(state, place, seeds)], problem.horizon, "Firm values")
    values = money(values, fit).reshape(seeds.shape)
    frame = frame.assign(value=values.mean(axis=1), simulation_error=standard_error(values, 1))
    return frame.reset_index(drop=True)


def profit_error(problem: Problem, fit: Fit) -> float:
    """Of the simulation's few agents and price steps, against exact prices with all agents.

    The mean absolute error in firms' profits at the observed states, over their mean profit.
    """
    demand, values = problem.static.demand, fit.estimates[problem.layout.demand]
    with collect_warnings(muted=True):
        world = build_world(problem, values, None)
    rows, at = problem.panel.rows, np.nonzero(problem.panel.rows >= 0)
    costs, quality = np.empty((2, at[0].size))
    costs[rows[at]], quality[rows[at]] = (
        np.moveaxis(x, -1, 0)[at] for x in (world.devices.cost, world.devices.quality)
    )
    age, slope = demand.products["age"].to_numpy(), world.beliefs.slope[0]
    delta = (
        quality
        + world.beliefs.utility[1, 0] * age
        + slope * (demand.products["prices"].to_numpy() - costs)
    )
    growth = world.primitives.costs[1] * age
    costs = costs * np.exp(growth) if problem.rules.log_costs else costs + growth
    exact = solve_prices(demand, values, delta, costs)
    earned = (exact.prices - costs) * exact.shares * problem.sizes[demand.padding.group]
    compared = world.usable & exact.converged[problem.panel.market]
    profits = np.where(rows >= 0, earned[rows], 0).sum(axis=2)[compared]
    if not profits.any():
        return np.nan
    error = float(abs(world.observe().profits[compared] - profits).sum() / profits.sum())
    if error > 0.05:
        warn(
            f"Simulated profits are off by {error:.0%} at the observed states. Raise "
            "`estimation.simulation_agents` or `estimation.price_steps`."
        )
    return error
