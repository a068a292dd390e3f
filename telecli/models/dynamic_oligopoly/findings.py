"""What a fit and a scenario found, for the report's first lines."""

from collections.abc import Iterator

from telecli.findings import Effect, Evidence, Finding, percent_effect
from telecli.models.blp.api import price_effects
from telecli.models.dynamic_oligopoly.estimator import left_blank
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.results import Z_95

_COSTS = {
    "release_cost.mean": "the mean cost of releasing a product",
    "entry_cost.mean": "the mean cost of entering the industry",
    "scrap_value.mean": "the mean value of a firm that leaves",
    "fixed_cost.mean": "the cost of keeping a product on sale for a period",
}
_PATH = {"price": "prices", "profit": "profits", "surplus": "consumer surplus"}


def findings(problem: Problem, found: Evidence) -> Iterator[Finding]:
    simulate = problem.config.simulate
    if simulate and simulate.source == "policies" and not problem.config.data:
        yield ["firms follow given rules and no equilibrium, so the costs have no meaning"]
        return
    for name, cost in _COSTS.items():
        if name not in left_blank(problem):
            yield [f"{cost} is ", found.parameter(name), ", in price times market size"]


def effects(problem: Problem, found: Evidence) -> Iterator[Effect]:
    """Means over the periods of a path, or those of a static scenario."""
    if "path" not in found.tables:
        if "solver" not in found.tables:  # a game that did not settle has no effects
            yield from price_effects(problem, found)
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
