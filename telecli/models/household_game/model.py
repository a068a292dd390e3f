from collections.abc import Collection
from typing import Any

from telecli.models.contract import Model, Nesting
from telecli.models.household_game import estimator, outputs, problem, scenarios, simulator

_SAME = ("spec.selection", "spec.observed", "estimation.bandwidth", "estimation.leave_one_out")


def _caveat(config: dict[str, Any], tested: Collection[str]) -> str:
    if config["spec"]["selection"] == "nonparametric":
        return "after two steps the likelihood ratio is only indicative"
    if "selection" in tested:
        return "not chi-squared if `selection` is held at 0 or 1, or has no effect"
    return ""


MODEL = Model(
    prepare=problem.prepare,
    estimate=estimator.estimate,
    evaluate=estimator.evaluate,
    describe=outputs.describe,
    resample=estimator.resample,
    derive=outputs.derive,
    check_scenario=scenarios.changed_game,
    counterfactual=scenarios.counterfactual,
    simulate=simulator.simulate,
    bootstrap_method=estimator.bootstrap_method,
    bootstrap_units=estimator.bootstrap_units,
    ranges=lambda _: problem.BOUNDED,
    nesting=Nesting(same=_SAME, caveat=_caveat),
)
