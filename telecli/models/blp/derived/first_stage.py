"""How strongly the excluded instruments move each endogenous term."""

from typing import NamedTuple

import numpy as np

from telecli.engines.covariance import inverse_information, sandwich
from telecli.messages import warn
from telecli.models.blp.gmm.sample import Moments
from telecli.models.blp.inputs.equations import exogenous_terms
from telecli.models.blp.problem import Problem

WEAK_F = 10


class FirstStage(NamedTuple):
    equal_variances: float
    robust: float  # clustered, if the errors are; NaN if there are too few clusters


def first_stage_statistics(problem: Problem) -> dict[str, float]:
    sample, statistics = problem.sample(), dict[str, float]()
    part, kind = sample.equations[0], "robust" if sample.cluster is None else "clustered"
    n, width = part.z.shape
    if width == part.n_included or n <= width + part.n_absorbed:
        return statistics
    for term, x in _endogenous_columns(problem).items():
        found = _first_stage(part, part.absorbed(x[sample.rows]), sample.cluster)
        first = not statistics and term in problem.demand.linear.names
        statistics["first_stage_f" if first else f"first_stage_f.{term}"] = found.equal_variances
        statistics[f"first_stage_f_{kind}.{term}"] = found.robust
        _warn_if_weak(term, found, kind)
    return statistics


def _endogenous_columns(problem: Problem) -> dict[str, np.ndarray]:
    demand, layout, columns = problem.demand, problem.demand.layout, dict[str, np.ndarray]()
    for design, x in ((demand.linear, demand.x1), (demand.random, demand.x2)):
        exogenous = exogenous_terms(design, problem.config.spec.endogenous)
        columns |= {design.names[n]: x[:, n] for n in np.flatnonzero(~exogenous)}
    for name, x in zip(layout.names[layout.rho], demand.log_within_shares.T, strict=True):
        if name not in problem.settings.fixed:
            columns[name.replace("rho", "within_nest_share", 1)] = x
    return columns


def _first_stage(part: Moments, x: np.ndarray, cluster: np.ndarray | None) -> FirstStage:
    """Wald statistics over the number of excluded instruments, which are orthogonal to the rest."""
    n, width = part.z.shape
    residuals = x - part.z @ (part.z.T @ x) / n
    excluded = part.z[:, part.n_included :]
    sums, count = excluded.T @ x, excluded.shape[1]
    left = max(residuals @ residuals, 1e-30 * (x @ x), 1e-300)
    plain = sums @ sums / (n * count) * (n - width - part.n_absorbed) / left
    spread = sandwich(np.eye(count), excluded * residuals[:, None], cluster)
    return FirstStage(plain, sums @ inverse_information(spread) @ sums / count)


def _warn_if_weak(term: str, found: FirstStage, kind: str) -> None:
    statistic = found.robust
    if np.isnan(statistic):
        warn(
            f"There is no {kind} first-stage F for `{term}`, as too few independent groups carry "
            "the instruments. The one that assumes equal variances may overstate their strength."
        )
        statistic, kind = found.equal_variances, "plain"
    if statistic < WEAK_F:
        warn(
            f"The instruments for `{term}` are weak ({kind} first-stage F {statistic:.3g}), so "
            "estimates may be biased and their intervals too narrow."
        )
