"""What a scenario's keys default to, and which of them cannot go with this config or each other."""

from telecli.errors import InputError, listing
from telecli.models.nonlinear_pricing.checks import require_carriers
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.spec import Scenario
from telecli.models.nonlinear_pricing.units import is_data

COSTS = ("subscriber_cost", "unit_cost")


def reprices(problem: Problem, scenario: Scenario) -> bool:
    return problem.config.spec.supply is not None and scenario.equilibrium is not False


def months_of(problem: Problem, scenario: Scenario) -> list[str]:
    if scenario.months:
        return sorted(set(scenario.months))
    return [problem.base_month] if reprices(problem, scenario) else problem.months


def check_keys(problem: Problem, scenario: Scenario, key: str) -> None:
    def refuse(used: dict[str, bool], cause: str) -> None:
        for name, is_used in used.items():
            if is_used:
                raise InputError(cause, key=f"{key}.{name}")

    spec = problem.config.spec
    if absent := [month for month in scenario.months or () if month not in problem.months]:
        cause = f"the data hold no {listing(absent)}. Choose among the months of `usage`."
        raise InputError(cause, key=f"{key}.months")
    for name in ("merge", "merge_networks", "merge_owners"):
        for group in getattr(scenario, name):
            require_carriers(group, problem.carriers, f"{key}.{name}")
    require_carriers(scenario.hold.carrier, problem.carriers, f"{key}.hold.carrier")
    if (
        scenario.where
        and not (scenario.change or scenario.tariffs)
        and scenario.in_network_discounts
    ):
        cause = "`where` limits `change`, `tariffs` and `in_network_discounts`. Add one of them."
        raise InputError(cause, key=f"{key}.where")
    if spec.supply is None:
        supply_keys = {
            "equilibrium": bool(scenario.equilibrium),
            "termination": scenario.termination is not None,
            "hold": bool(scenario.hold.carrier),
        } | {f"change.{cost}": cost in scenario.change for cost in COSTS}
        refuse(supply_keys, "this needs carriers that reprice. Add `spec.supply`.")
    if is_data(spec.unit):
        network_keys = {
            "in_network_discounts": not scenario.in_network_discounts,
            "recognisable_carriers": not scenario.recognisable_carriers,
            "merge_networks": bool(scenario.merge_networks),
            "termination": bool(scenario.termination),
        }
        refuse(network_keys, "this concerns calls between networks, not data. Remove the key.")
    elif reprices(problem, scenario) and not scenario.network_feedback:
        cause = (
            "carriers that reprice count on networks following their subscribers. Remove the key, "
            "or keep tariffs fixed with `equilibrium: false`."
        )
        raise InputError(cause, key=f"{key}.network_feedback")
