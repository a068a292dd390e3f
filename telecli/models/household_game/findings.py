"""What a fit and a scenario found, for the report's first lines."""

from collections.abc import Iterator

from telecli.findings import PERCENT, POINTS, Doubt, Effect, Evidence, Finding
from telecli.models.household_game.problem import Problem

_CHANCE = "a member's chance of subscribing"
_NEARLY_ONE = 0.9
_OUTCOMES = {
    "rate": "the share of members who subscribe",
    "share_2": "the share of households with two subscribers",
    "share_0": "the share of households with none",
}


def findings(problem: Problem, found: Evidence) -> Iterator[Finding | Doubt]:
    rho = found.parameter("rho")
    is_unknown = rho.ci_low < -_NEARLY_ONE and rho.ci_high > _NEARLY_ONE
    if is_unknown:
        yield Doubt("a correlation of the members' tastes that could be almost anything")
    pull = found.statistic("intra_household", "mean", unit=POINTS, scale=100, moves=_CHANCE)
    if problem.interacts:
        yield ["the other member's subscribing ", pull, " on average"]
    lone = [f"direct.{term}" for term in problem.utility.direct.lone_names() if term != "const"]
    for name in found.surest_parameter(lone):
        keys, term = {"parameter": name}, name.removeprefix("direct.")
        slope = found.number(
            "marginal_effects", keys, "effect", unit=POINTS, scale=100, moves=_CHANCE
        )
        step = " against the base level" if "[T." in term else " per unit"
        yield [f"`{term}` ", slope, f"{step}, on average"]
    multiple = found.statistic("equilibria", "multiple", unit=PERCENT, scale=100)
    if multiple.value > 0:
        yield [multiple, " of households could settle either on two subscribers or on none"]
    if not is_unknown:
        yield ["the two members' unobserved tastes have a correlation of ", rho]


def effects(problem: object, found: Evidence) -> Iterator[Effect]:
    change = found.rows("summary").set_index("statistic")["change"]
    for name, outcome in _OUTCOMES.items():
        yield Effect(outcome, POINTS, 100 * change[name])
