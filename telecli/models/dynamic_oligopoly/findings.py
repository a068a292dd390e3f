"""What a fit and a scenario found, for the report's first lines."""

from collections.abc import Iterator

import numpy as np

from telecli.findings import PERCENT, Doubt, Effect, Evidence, Finding, Number, percent_effect
from telecli.models.blp import api as blp
from telecli.models.dynamic_oligopoly.estimator import left_blank
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.results import Z_95

_COSTS = (  # those of each sentence
    {
        "release_cost.mean": "releasing a product costs",
        "fixed_cost.mean": "keeping a product on sale for a period costs",
    },
    {
        "entry_cost.mean": "entering the industry costs",
        "scrap_value.mean": "a firm that leaves gets back",
    },
)
_PATH = {"price": "prices", "profit": "profits", "surplus": "consumer surplus"}


def findings(problem: Problem, found: Evidence) -> Iterator[Finding | Doubt]:
    simulate = problem.config.simulate
    if simulate and simulate.source == "policies" and not problem.config.data:
        yield ["firms follow given rules and no equilibrium, so the costs have no meaning"]
        return
    yield from blp.instrument_doubts(found, "demand_fit")
    if len(found.rows("verdict", {"verdict": "poor"})):
        yield Doubt("policies that track the industry poorly")
    unit = f"{found.money} times the unit of `market_size`"
    for costs in _COSTS:
        parts: list[str | Number] = []
        for name, words in costs.items():
            if name not in left_blank(problem):
                parts += [f" and {words} " if parts else f"{words} ", found.parameter(name)]
        if parts:
            yield [*parts, f" on average, in {unit}"]
    sales = found.statistic("summary", "mean_own_elasticity", unit=PERCENT, moves="its sales")
    if np.isfinite(sales.value):
        yield ["a 1% rise in a product's price ", sales, " on average"]
    else:
        yield ["a unit of price ", found.parameter("linear.prices", moves="mean utility")]


meanings = blp.meanings


def effects(problem: Problem, found: Evidence) -> Iterator[Effect]:
    """Means over the periods of a path, or those of a static scenario."""
    if "path" not in found.tables:
        if "solver" not in found.tables:  # a game that did not settle has no effects
            yield from blp.price_effects(problem, found)
        return
    means = found.rows("path").groupby("statistic")[["before", "after", "simulation_error"]].mean()
    for name, outcome in _PATH.items():
        before, after, error = means.loc[name]
        effect = percent_effect(f"{outcome} along the path", before, after)
        yield _with_noise(effect, 100 * error / before)
    for name, outcome in {"firms": "firms", "devices": "products"}.items():
        before, after, error = means.loc[name]
        yield _with_noise(Effect(f"the mean number of {outcome}", outcome, after - before), error)


def _with_noise(effect: Effect, error: float) -> Effect:
    """Simulation alone gives too narrow an interval, so it is told only where it spans 0."""
    low, high = effect.change - Z_95 * error, effect.change + Z_95 * error
    return effect._replace(ci_low=low, ci_high=high) if low < 0 < high else effect
