from collections.abc import Callable, Collection
from typing import Any

from telecli.data.inputs import Inputs
from telecli.models.contract import Model, Nesting
from telecli.models.logit import estimator, outputs, predicting, problem, scenarios, simulator
from telecli.models.logit.spec import Config
from telecli.results import Fit, Outputs

_SAME = (
    "choice",
    "long",
    "expenditure",
    "alternatives",
    "availability",
    "base",
    "weight",
    "outside",
    "frequency_weights",
    "ranked",
    "space",
    "classes.count",
)


def _is_lambda(name: str) -> bool:
    return name.partition(".")[0] == "lambda"


def _caveat(config: dict[str, Any], tested: Collection[str]) -> str:
    spec = config["spec"]
    if (spec["weight"] and not spec.get("frequency_weights")) or spec["cluster"]:
        return "with weights or clusters the likelihood ratio is not chi-squared"
    if any(
        "log" in kind and {f"common.{term}", f"wtp.{term}"} & {*tested}
        for term, kind in spec["random"].items()
    ):
        return "a lognormal coefficient cannot be 0, so these tests do not apply"
    if any(name.startswith("sd.") or _on_diagonal(name) for name in tested):
        return "a spread of 0 is on a boundary, so the test is conservative"
    return ""


def _on_diagonal(name: str) -> bool:
    terms = name.removeprefix("chol.")
    first_half = terms[: len(terms) // 2]
    return terms != name and terms == f"{first_half}.{first_half}"


def _predict(
    config: Config, fit: Fit, inputs: Inputs, prepared: Callable[[], problem.Problem]
) -> Outputs:
    return predicting.predict(config, fit, inputs, lambda: prepared().observed)


MODEL = Model(
    prepare=problem.prepare,
    estimate=estimator.estimate,
    evaluate=estimator.evaluate,
    describe=outputs.describe,
    resample=estimator.resample,
    derive=outputs.derive,
    check_scenario=scenarios.check_scenario,
    counterfactual=scenarios.counterfactual,
    simulate=simulator.simulate,
    bootstrap_method=estimator.bootstrap_method,
    bootstrap_units=estimator.bootstrap_units,
    ranges=estimator.ranges,
    predict=_predict,
    nesting=Nesting(
        same=tuple(f"spec.{key}" for key in _SAME),
        off=lambda name: 1.0 if _is_lambda(name) else 0.0,
        caveat=_caveat,
    ),
)
