"""Sets alpha so that the model's margin equals an accounting margin.

The other parameters maximise the likelihood at that alpha, so fixing it gives the same fit.
"""

from collections.abc import Callable

import numpy as np

from telecli.errors import NotConvergedError
from telecli.messages import Advance
from telecli.models.nonlinear_pricing.likelihood import Likelihood
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.search import Found, Search
from telecli.models.nonlinear_pricing.supply.costs import game_in, profits_and_bills

NEAR, EXACT = 3e-3, 1e-6  # misses, as a share of the margin, with the others refitted and held
LONGEST_STEP, MOST_STEPS = 0.7, 14  # in log alpha
TYPICAL_SLOPE = -0.7  # of the log margin in log alpha
_DIFFERENCE_STEP = 1e-4


def target(problem: Problem) -> tuple[str | None, float] | None:
    """The carrier, or None for the industry, and its margin. None if the config gives none."""
    supply = problem.config.spec.supply
    if supply is None or supply.margin is None:
        return None
    if isinstance(supply.margin, dict):
        return next(iter(supply.margin.items()))
    return None, supply.margin


def in_words(problem: Problem) -> str:
    carrier, margin = target(problem) or (None, np.nan)
    return f"{carrier or 'the industry'} a margin of {100 * margin:.4g}% in {problem.base_month}"


def relative_miss(likelihood: Likelihood, vector: np.ndarray) -> float:
    """The model's margin over the given one, less 1."""
    problem = likelihood.problem
    carrier, margin = target(problem) or (None, np.nan)
    calibration = likelihood.calibration(likelihood.solved(vector))
    profit, bills = profits_and_bills(game_in(problem, calibration, problem.base_month))
    counted = np.isin(problem.carriers, carrier or problem.carriers)
    return profit[counted].sum() / bills[counted].sum() / margin - 1


def pin_alpha(
    likelihood: Likelihood,
    vector: np.ndarray,
    advance: Advance = lambda steps: None,
    information: np.ndarray | None = None,
) -> Found:
    """From `vector`. `information`, if known, is by all the config's free parameters."""
    problem = likelihood.problem
    is_alpha, free = np.array(problem.layout.names) == "alpha", problem.settings.free
    if information is not None:
        information = information[np.ix_(~is_alpha[free], ~is_alpha[free])]
    fits: list[Found] = []

    def miss_when_refitted(log_alpha: float) -> float:
        start = _with_alpha(problem, fits[-1].vector if fits else vector, log_alpha)
        search = Search(likelihood, start, f"margin {len(fits)}", advance, free & ~is_alpha)
        fits.append(search.run(information))
        return relative_miss(likelihood, fits[-1].vector)

    def miss_when_held(log_alpha: float) -> float:
        return relative_miss(likelihood, _with_alpha(problem, fits[-1].vector, log_alpha))

    try:
        near = _falling_root(miss_when_refitted, np.log(vector[is_alpha].item()), NEAR)
        exact = None if near is None else _falling_root(miss_when_held, near, EXACT)
    except NotConvergedError:
        exact = None  # alpha went where the model cannot match the data
    if exact is None:
        raise NotConvergedError(_out_of_reach(likelihood, fits))
    pinned = _with_alpha(problem, fits[-1].vector, exact)
    return fits[-1]._replace(vector=pinned, solution=likelihood.solved(pinned))


def pinned_covariance(search: Search, information: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Of the search coordinates, when the margin's equation takes the place of alpha's score.

    It is A^-1 B A^-T, for the equations' slopes A and their variance B. The margin has none.
    Coordinates that are not `moving` are held by a bound in place of a score, and get 0.
    """
    point, likelihood = search.start, search.likelihood
    steps = search.small_steps(point, _DIFFERENCE_STEP)
    misses = [
        relative_miss(likelihood, search.space.from_search(point + move))
        for move in (*np.diag(steps), np.zeros(len(point)))
    ]
    is_alpha = search.space.free_names == "alpha"
    slopes = information.copy()
    slopes[is_alpha] = (np.array(misses[:-1]) - misses[-1]) / steps
    variance = np.where(np.outer(~is_alpha, ~is_alpha), information, 0.0)
    inverse, among_moving = np.zeros(slopes.shape), np.ix_(moving, moving)
    inverse[among_moving] = np.linalg.pinv(slopes[among_moving], rcond=1e-15)
    return inverse @ variance @ inverse.T


def _with_alpha(problem: Problem, vector: np.ndarray, log_alpha: float) -> np.ndarray:
    """The data say much about alpha_b, so `b` keeps it as it is, unless `b` is fixed."""
    values, alpha = problem.layout.named(vector), np.exp(log_alpha)
    if "b" not in problem.settings.fixed:
        values["b"] *= values["alpha"] / alpha
    return problem.layout.vector(values | {"alpha": alpha})


def _falling_root(function: Callable[[float], float], x: float, tolerance: float) -> float | None:
    """Secant steps that keep within a bracket once there is one. The last point tried is the root.

    The function is a little rough, so a bracket as narrow as the tolerance also ends the search.
    """
    low, high, slope, value = -np.inf, np.inf, TYPICAL_SLOPE, function(x)
    for _ in range(MOST_STEPS):
        if not np.isfinite(value):
            return None
        low, high = (x, high) if value > 0 else (low, x)
        if abs(value) < tolerance or high - low < tolerance:
            return x
        new_x = x + np.clip(-value / slope, -LONGEST_STEP, LONGEST_STEP)
        if not low < new_x < high:
            new_x = (low + high) / 2
        new_value = function(new_x)
        slope = min((new_value - value) / (new_x - x), TYPICAL_SLOPE / 20)
        x, value = new_x, new_value
    return None


def _out_of_reach(likelihood: Likelihood, fits: list[Found]) -> str:
    problem = likelihood.problem
    alphas = [problem.layout.named(found.vector)["alpha"] for found in fits]
    tried = f" Values from {min(alphas):.3g} to {max(alphas):.3g} were tried." if alphas else ""
    return (
        f"No `alpha` was found that gives {in_words(problem)}.{tried} Check that "
        "`spec.supply.margin` is profit before fixed costs, over bills. Margins also follow "
        "`sigma_eps`, so fixing that can help."
    )
