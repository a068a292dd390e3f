"""The tables of fit, and the warnings that go with them."""

import numpy as np
import pandas as pd

from telecli.engines.gmm import hansen_test
from telecli.messages import warn
from telecli.models.blp.derived.first_stage import first_stage_statistics
from telecli.models.blp.derived.substitution import Substitution
from telecli.models.blp.problem import Problem
from telecli.results import Fit, Table, statistics_frame

LOGNORMAL_ADVICE = (
    "To make everyone dislike them, take `prices` out of `spec.linear`, keep it in `spec.random`, "
    "and say `spec.distributions: {prices: negative_lognormal}`."
)
_GMM_NOTE = (
    "The gradient norm is its largest element. A first-stage F tests the excluded instruments as "
    "given; unless it is marked robust or clustered, it assumes equal variances."
)


def fit_table(problem: Problem, fit: Fit, found: Substitution | None) -> Table:
    values = {"objective": fit.objective, "markets": len(problem.demand.markets)}
    by_gmm = "counts" in fit.state
    if by_gmm:
        values |= _gmm_statistics(problem, fit)
    if found:
        values |= _economic_signs(problem, found)
    return Table("fit", "Fit", statistics_frame(values), _GMM_NOTE if by_gmm else "")


def _gmm_statistics(problem: Problem, fit: Fit) -> dict[str, float]:
    config, (n_moments, n_parameters) = problem.config, fit.state["counts"]
    values = {
        "moments": n_moments,
        "parameters": n_parameters,
        "gradient_norm": abs(fit.state["gradient"]).max(initial=0),
    }
    if "micro_objective" in fit.state:
        values["micro_objective"] = fit.state["micro_objective"]
    if config.estimation.steps == 2 or config.initial_update:
        test = hansen_test(fit.objective, int(n_moments), int(n_parameters))
        values |= {"hansen_j": test.statistic, "hansen_df": test.degrees, "hansen_p": test.p_value}
    if config.uses_instruments:
        values |= first_stage_statistics(problem)
    return values


def calibration_table(problem: Problem, fit: Fit) -> Table:
    rows = [(target.name, target.value) for target in problem.targets]
    frame = pd.DataFrame(rows, columns=["target", "value"]).assign(model=fit.state["targets"])
    note = "The objective sums (model / value - 1)^2."
    return Table("calibration", "Calibration", frame, note, show=True)


def micro_table(problem: Problem, fit: Fit) -> Table:
    rows = [
        (survey.name, name, value)
        for survey in problem.surveys
        for name, value in zip(survey.moment_names, survey.values, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["survey", "moment", "value"])
    frame["model"] = fit.state["micro_moments"]
    frame["std_error"] = np.sqrt(np.diag(fit.state["micro_covariance"]))
    note = "The standard error is the survey's sampling error, if the model is true."
    return Table("micro_moments", "Micro moments", frame, note, show=True)


def _economic_signs(problem: Problem, found: Substitution) -> dict[str, float]:
    values = {"share_preferring_higher_prices": found.upward}
    if found.upward > 0:
        advice = LOGNORMAL_ADVICE if problem.demand.random.uses("prices").any() else ""
        warn(
            f"{100 * found.upward:.3g}% of consumers prefer higher prices at these parameters, "
            "which distorts markups and surplus, and may leave scenarios without an equilibrium. "
            f"{advice}".strip()
        )
    if problem.has_costs:
        costs = problem.demand.products["prices"] - found.markups
        floor = problem.config.spec.cost_floor
        negative = int((costs < 0).sum())
        values["negative_costs"] = negative
        if negative:
            warn(f"{negative:,} of {len(costs):,} implied marginal costs are negative.")
        if floor is not None and problem.demand.costs.names:
            floored = int((costs < floor).sum())
            values["floored_costs"] = floored
            if floored:
                warn(f"{floored:,} costs enter the cost equation at `spec.cost_floor`.")
    return values
