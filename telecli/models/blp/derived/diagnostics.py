"""The table of fit statistics, and the warnings that go with them."""

import numpy as np

from telecli.engines.gmm import hansen_test
from telecli.messages import warn
from telecli.models.blp.derived.substitution import Substitution
from telecli.models.blp.problem import Problem
from telecli.results import Fit, Table, statistics_frame

WEAK_F = 10


def fit_table(problem: Problem, fit: Fit, found: Substitution | None) -> Table:
    options, (n_moments, n_parameters) = problem.config.estimation, fit.state["counts"]
    values = {
        "objective": fit.objective,
        "markets": len(problem.demand.markets),
        "moments": n_moments,
        "parameters": n_parameters,
        "gradient_norm": abs(fit.state["gradient"]).max(initial=0),
    }
    if options.steps == 2 or options.initial_update:
        test = hansen_test(fit.objective, int(n_moments), int(n_parameters))
        values |= {"hansen_j": test.statistic, "hansen_df": test.degrees, "hansen_p": test.p_value}
    values |= _first_stages(problem)
    if found:
        values |= _economic_signs(problem, found)
    note = (
        "The gradient norm is its largest element. First-stage F tests the excluded instruments as "
        "given, with homoskedastic errors."
    )
    return Table("fit", "Fit", statistics_frame(values), note)


def _first_stages(problem: Problem) -> dict[str, float]:
    part, statistics = problem.sample().equations[0], dict[str, float]()
    n, width = part.z.shape
    absorbed = sum(group.max() for group in part.effects) + bool(part.effects)
    for column in np.flatnonzero(~problem.equations[0].exogenous):
        x, term = part.x[:, column], problem.demand.linear.names[column]
        fitted = part.z.T @ x / np.sqrt(n)
        excluded, left = fitted[part.n_included :], x @ x - fitted @ fitted
        if len(excluded) and n > width + absorbed:
            f = np.mean(excluded**2) * (n - width - absorbed) / max(left, 1e-30 * (x @ x), 1e-300)
            statistics[f"first_stage_f.{term}" if statistics else "first_stage_f"] = f
            if f < WEAK_F:
                warn(
                    f"The instruments for `{term}` are weak (first-stage F {f:.3g}), so estimates "
                    "may be biased and their intervals too narrow."
                )
    return statistics


def _economic_signs(problem: Problem, found: Substitution) -> dict[str, float]:
    values = {"share_preferring_higher_prices": found.upward}
    if found.upward > 0:
        warn(
            f"{100 * found.upward:.3g}% of consumers prefer higher prices at these parameters, "
            "which distorts markups and surplus, and may leave scenarios without an equilibrium."
        )
    if problem.has_costs:
        costs, floor = (
            problem.demand.products["prices"] - found.markups,
            problem.config.spec.cost_floor,
        )
        values["negative_costs"] = negative = int((costs < 0).sum())
        if negative:
            warn(f"{negative:,} of {len(costs):,} implied marginal costs are negative.")
        if floor is not None and problem.demand.costs.names:
            values["floored_costs"] = floored = int((costs < floor).sum())
            if floored:
                warn(f"{floored:,} costs enter the cost equation at `spec.cost_floor`.")
    return values
