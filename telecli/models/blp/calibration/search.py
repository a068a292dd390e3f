"""Finds the parameters that meet the targets: least squares in model / value - 1."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from telecli.engines.covariance import central_differences
from telecli.engines.least_squares import levenberg_marquardt
from telecli.engines.search import Status, failure_text
from telecli.errors import listing
from telecli.messages import warn
from telecli.models.blp.calibration.given import fit_at, relative_misses
from telecli.models.blp.calibration.marks import mark_calibrated
from telecli.models.blp.calibration.targets import implied_targets
from telecli.models.blp.gmm import starts
from telecli.models.blp.gmm.inversion import Inversion
from telecli.models.blp.problem import RHO_LIMIT, Problem
from telecli.results import Fit

OUTSIDE_RANGE = (1e-4, 1 - 1e-4)
FLAT = 1e-3  # the targets move by less than this fraction as a parameter crosses its whole scale
LOOSE = 0.05
MET = 1e-6  # a relative miss that is only the search's own error
POORLY_MET = 0.05
_STARTING_ELASTICITY = 3.0
_MOST_RETRIES = 5
_STEP = 1e-6  # of a parameter's scale
_TOLERANCE = 1e-20  # on the sum of squares, which is 0 if the targets can be met
_UNDEFINED = (
    "Demand slopes up, or cannot be computed, at the starting values. Check the signs in "
    "`estimation.start` and `estimation.fixed`."
)
_ADVICE = (
    "Give one of them in `estimation.fixed`, or add a target of another kind, such as a market "
    "elasticity or a diversion within a nest."
)


class _End(NamedTuple):
    values: np.ndarray
    misses: np.ndarray
    failure: str
    doubt: str = ""

    @property
    def objective(self) -> float:
        return float(np.nan_to_num(self.misses @ self.misses, nan=np.inf))

    @property
    def exact(self) -> bool:
        return bool((abs(self.misses) < MET).all())


def calibrate(problem: Problem) -> Fit:
    search, options = _Search(problem), problem.config.estimation
    ends = [search.run(search.start)]
    for number in range(2, max(options.starts, _MOST_RETRIES + 1) + 1):
        settled = any(end.exact or not end.failure for end in ends)
        if settled and number > options.starts:
            break
        rng = np.random.default_rng([problem.config.seed, number])
        values = starts.scattered(problem.demand, search.start, search.sizes, rng)
        ends.append(search.run(np.where(search.free, values, search.start)))
    # A better fit on a bound is the answer too: an inner minimum beside it would mislead.
    best = min(ends, key=lambda end: (round(end.objective, 10), bool(end.failure)))
    if not best.failure:
        _warn_of_doubts(problem, best, ends, search.sizes)
    fit = fit_at(problem, best.values, problem.settings.free & ~problem.behavioural)
    return mark_calibrated(replace(fit, failure=best.failure or fit.failure))


@dataclass(frozen=True)
class _Search:
    problem: Problem

    @cached_property
    def free(self) -> np.ndarray:
        return self.problem.behavioural & self.problem.settings.free

    @cached_property
    def _spreads(self) -> list[np.ndarray]:
        """Of X1 and X2. One market's prices may barely differ, so their level sets the scale."""
        demand, spreads = self.problem.demand, []
        prices = demand.products["prices"].to_numpy()[:, None]
        for design, x in ((demand.linear, demand.x1), (demand.random, demand.x2)):
            levels = np.sqrt(
                np.mean((prices * design.derivative(demand.products, "prices")) ** 2, 0)
            )
            spreads.append(
                np.where(levels > 0, levels / _STARTING_ELASTICITY, starts.term_spreads(x))
            )
        return spreads

    @cached_property
    def sizes(self) -> np.ndarray:
        return starts.sizes_for(self.problem.demand, *self._spreads)

    @cached_property
    def start(self) -> np.ndarray:
        """The free price coefficients start where they give about `_STARTING_ELASTICITY`."""
        demand, layout = self.problem.demand, self.problem.demand.layout
        defaults = starts.default_starts(demand, self.sizes, random_spreads=self._spreads[-1])
        held = np.where(self.free, 0.0, self.problem.settings.starting_from(defaults))
        slopes = demand.linear.derivative(demand.products, "prices")
        wanted = -_STARTING_ELASTICITY / demand.products["prices"].abs().mean()
        scaled = np.where(self.free, self.sizes, 0.0)[layout.linear]
        found = np.linalg.lstsq(slopes * scaled, wanted - slopes @ held[layout.linear])[0]
        defaults[layout.linear] = found * scaled
        return starts.chosen_starts(self.problem, defaults)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        layout = self.problem.demand.layout
        lower, upper = np.full(len(self.free), -np.inf), np.full(len(self.free), np.inf)
        lower[layout.rho], upper[layout.rho] = 0.0, RHO_LIMIT
        lower[layout.outside], upper[layout.outside] = OUTSIDE_RANGE
        return lower[self.free], upper[self.free]

    def misses(self, x: np.ndarray) -> np.ndarray:
        values = self.start.copy()
        values[self.free] = x
        problem = self.problem.at(values)
        with np.errstate(all="ignore"):  # a step too far is rejected
            solution = Inversion(problem.demand, problem.config.estimation, supply=False).solve(
                values
            )
            implied = implied_targets(problem.demand, problem.targets, values, solution.delta)
        if len(solution.failed):
            return np.full(len(implied), np.nan)
        return relative_misses(problem, implied)

    def misses_and_slopes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        misses = self.misses(x)
        if not (len(x) and np.isfinite(misses).all()):
            return misses, np.zeros((len(misses), len(x)))
        return misses, central_differences(self.misses, x, _STEP * self.sizes[self.free])

    def run(self, start: np.ndarray) -> _End:
        demand, (lower, upper) = self.problem.demand, self.bounds
        optimum = levenberg_marquardt(
            self.misses_and_slopes,
            start[self.free],
            lower=lower,
            upper=upper,
            tolerance=_TOLERANCE,
            max_iterations=min(200, self.problem.config.estimation.max_iterations),
        )
        values = start.copy()
        values[self.free] = optimum.x
        if demand.agents.symmetric:
            values = demand.layout.with_positive_sigmas(values, self.free)
        misses, slopes = self.misses_and_slopes(optimum.x)
        end = _End(values, misses, "")
        if optimum.status is Status.UNDEFINED:
            return end._replace(failure=_UNDEFINED)
        return self._judged(end, optimum.x, slopes, failure_text(optimum))

    def _scales(self, x: np.ndarray) -> np.ndarray:
        """The range of each free parameter: for a lone price coefficient, its distance from 0."""
        demand, layout = self.problem.demand, self.problem.demand.layout
        lone = layout.marks(layout.linear) & (demand.linear.uses("prices").sum() == 1)
        return np.where(lone[self.free], abs(x), np.maximum(self.sizes[self.free], abs(x)))

    def _judged(self, end: _End, x: np.ndarray, slopes: np.ndarray, unconverged: str) -> _End:
        names = np.array(self.problem.demand.layout.named(self.free))
        unmet = "" if end.exact else f"{_worst_miss(self.problem, end.misses)} "
        lower, upper = self.bounds
        if (on_bound := (x <= lower + MET) | (x >= upper - MET)).any():
            name, value = names[on_bound][0], x[on_bound][0]
            return end._replace(
                failure=f"The calibration ended with `{name}` on its bound, {value:.4g}, so no "
                f"parameters inside their ranges meet these targets. {unmet}Check the targets, or "
                f"give `{name}` in `estimation.fixed`."
            )
        if not len(x):
            return end
        _, strengths, directions = np.linalg.svd(slopes * self._scales(x))
        weakest = abs(directions[-1])
        involved = listing(names[weakest > 0.2 * weakest.max()])
        if strengths[-1] < FLAT:
            cause = "do not identify" if end.exact else "cannot be met, and do not identify"
            failure = (
                f"The targets {cause} {involved}: the objective is flat there. {unmet}{_ADVICE}"
            )
            return end._replace(failure=failure)
        if strengths[-1] < LOOSE:
            doubt = f"A small error in the targets would move {involved} far. {_ADVICE}"
            end = end._replace(doubt=doubt)
        return end._replace(failure=unconverged)


def _worst_miss(problem: Problem, misses: np.ndarray) -> str:
    worst = int(np.argmax(abs(misses)))
    target = problem.targets[worst]
    implied = target.value * (1 + misses[worst])
    return f"The model gives {implied:.4g} for `{target.name}`, whose value is {target.value:g}."


def _warn_of_doubts(problem: Problem, best: _End, ends: list[_End], sizes: np.ndarray) -> None:
    if best.doubt:
        warn(best.doubt)
    if (abs(best.misses) > POORLY_MET).any():
        warn(
            "No parameters meet all the targets, so these are a compromise. "
            f"{_worst_miss(problem, best.misses)} See the table `calibration`."
        )
    if any(end.exact and (abs(end.values - best.values) > 1e-3 * sizes).any() for end in ends):
        warn("Other parameters meet the targets too. Add a target to tell them apart.")
