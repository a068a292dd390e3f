"""Each user's specification tests, and their choices that look wasteful afterwards."""

import numpy as np
import pandas as pd

from telecli.engines.gmm import chi_squared_tail, hansen_test
from telecli.errors import listing
from telecli.messages import warn
from telecli.models.connection_demand.parameters import Theta
from telecli.models.connection_demand.problem import Problem
from telecli.results import Fit

LEVEL = 0.05
LOOSE_VARIANCE = 0.25  # the error of `var_ex_ante`, as a share of it
LOOSE_RHO = 0.2  # the error of `rho`


def exogeneity_statistic(spending: np.ndarray, time_share: np.ndarray, z: np.ndarray) -> float:
    """The score test of section IV that spending is exogenous, chi-squared with one degree.

    An outside good would make spending rise with the taste for volume, and so fall with the
    share of it that goes on idle time.
    """
    design = np.column_stack([np.ones(len(z)), z / np.maximum(abs(z).max(axis=0), 1e-300)])
    outcomes = np.column_stack([np.log(spending), time_share])
    residuals = outcomes - design @ np.linalg.lstsq(design, outcomes)[0]
    if residuals.std(axis=0).min() < 1e-9:  # as when every connection has the same budget
        return np.nan
    score = residuals.prod(axis=1)
    return float(score.sum() ** 2 / (score @ score))


def by_user(problem: Problem, fit: Fit) -> pd.DataFrame:
    connections, by_moments = problem.connections, problem.config.estimation.method == "msm"
    user, spending = connections.user, connections.spending
    counts = np.bincount(user)
    on_time = connections.of_chosen(connections.menus.time_price) * connections.frame["convenience"]
    parts = (spending, on_time.to_numpy() / spending, problem.z)
    pieces = zip(*(np.split(part, np.cumsum(counts)[:-1]) for part in parts), strict=True)
    exogeneity = [exogeneity_statistic(*piece) for piece in pieces]
    objective = fit.state["objective"]
    hansen = np.full((len(counts), 3), np.nan)
    if by_moments:
        tests = zip(objective, fit.state["degrees"], strict=True)
        hansen = problem.by_user(np.array([hansen_test(j, int(df), 0) for j, df in tests], float))
        hansen[~problem.by_user(fit.state["converged"])] = np.nan
    lost = spending - connections.costs.min(axis=1)
    return pd.DataFrame(
        {
            "user": connections.users,
            "n_obs": counts,
            "converged": problem.by_user(fit.state["converged"]),
            "objective": objective if len(objective) == len(counts) else np.nan,
            **dict(zip(("j_stat", "j_df", "j_pvalue"), hansen.T, strict=True)),
            "exogeneity_stat": exogeneity,
            "exogeneity_pvalue": [chi_squared_tail(statistic, 1) for statistic in exogeneity],
            "suboptimal_share": np.bincount(user, lost > 1e-9 * spending) / counts,
            "suboptimal_cost": np.bincount(user, lost),
            "spending": np.bincount(user, spending),
            "censored": np.bincount(
                user, connections.frame["convenience"] < problem.config.spec.min_convenience
            ).astype(int),
            "failure": problem.by_user(fit.state["failure"]),
        }
    )


def rejection_rates(problem: Problem, fit: Fit) -> dict[str, float]:
    """The share of users for whom each test rejects, for Monte Carlo studies."""
    users = by_user(problem, fit)
    p_values = {test: users[f"{test}_pvalue"].dropna() for test in ("j", "exogeneity")}
    return {f"{test}_rejected": float((p < LEVEL).mean()) for test, p in p_values.items() if len(p)}


def warn_of_loose_shocks(problem: Problem, fit: Fit) -> None:
    """Spending shows var(e + theta) well, but only the choice of bandwidth splits it between
    `var_ex_ante` and `rho`. Where that says little, the objective is far from quadratic in them."""
    loose = []
    for group, converged in zip(problem.groups, fit.state["converged"], strict=True):
        free, estimate, error = (
            Theta.of(part[group.place])
            for part in (problem.settings.free, fit.estimates, fit.std_errors)
        )
        # On a bound the error is blank, which counts as loose.
        tight = error.var_ex_ante < LOOSE_VARIANCE * estimate.var_ex_ante and error.rho < LOOSE_RHO
        if converged and free.var_ex_ante and free.rho and not tight:
            loose.append(group.label)
    if loose:
        who = f" of user(s) {listing(loose)}" if problem.separate else ""
        warn(
            f"The bandwidth choices{who} barely tell `var_ex_ante` from `rho`, so the intervals of "
            "both can be too narrow, and `rho` biased. More connections, or prices that vary more, "
            "would help."
        )


def warn_of_rejections(problem: Problem, fit: Fit) -> None:
    if problem.config.estimation.moments == "levels":
        users = by_user(problem, fit)
        if len(rejected := users["user"][users["exogeneity_pvalue"] < LEVEL]):
            warn(
                f"Exogenous spending is rejected at {LEVEL:.0%} for user(s) {listing(rejected)}, "
                "which would bias `moments: levels`. Neither `shares` nor `ml` needs it."
            )
