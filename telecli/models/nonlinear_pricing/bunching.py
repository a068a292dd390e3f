"""Subscribers who sit at their allowance, and the false maxima that they give the likelihood.

It holds -log dQ/deta, which grows without end where a carrier's volume stops responding to its
quality. A search can end on such a spike, above all for data or without a survey.
"""

import numpy as np

from telecli.errors import NotConvergedError, listing
from telecli.messages import Advance, inform, warn
from telecli.models.fitting.maximise import best_of
from telecli.models.nonlinear_pricing.likelihood import Likelihood, Solution
from telecli.models.nonlinear_pricing.search import Found, Search

# Values of dlog Q/deta, which is 1 if nobody sits at an allowance.
FLAT_VOLUME = 0.1  # most subscribers do
SPIKE = 0.02  # nearly all do
SMOOTHING_FLOOR = 0.3  # a likelihood that counts no slope as lower has no spikes
RIVAL_GAP = 3.0  # in the log-likelihood: a maximum this close to the best is not ruled out
SAME_ALPHA_B = 0.1  # as a share of it


def past_bunching(found: Found, start: np.ndarray, name: str, advance: Advance) -> Found:
    """`found`, or if it is bunched and that is better, the end of a smoother path from `start`."""
    if not _is_suspect(found, FLAT_VOLUME):
        return found
    inform("The search ended with subscribers at their allowance. Trying a smoother path.")
    problem, market = found.likelihood.problem, found.likelihood.market
    smooth = Likelihood(problem, market, least_slope=SMOOTHING_FLOOR)
    try:
        near = Search(smooth, start, f"{name} smoothed", advance).run()
        exact = Likelihood(problem, market, near.solution.unknowns)
        again = Search(exact, near.vector, f"{name} again", advance).run()
    except NotConvergedError:
        return found
    ends = off_spikes([found, again])
    _warn_of_rivals(ends)
    return best_of(ends)


def off_spikes(ends: list[Found]) -> list[Found]:
    """The searches that did not end on a spike, however high it is; or all, if none is left."""
    return [found for found in ends if not _is_suspect(found, SPIKE)] or ends


def spike_failure(found: Found) -> str:
    """Empty unless the search ended on a spike."""
    if not _is_suspect(found, SPIKE):
        return ""
    return (
        "The search ended where nearly all subscribers sit at their allowance, in "
        f"{_cases(found.likelihood, found.solution, SPIKE)}. The likelihood has false peaks there, "
        "so these are not estimates. Raise `estimation.starts`. If every start ends so, volumes "
        "respond too little in this market for the model to be fitted."
    )


def warn_if_bunched(likelihood: Likelihood, solution: Solution) -> None:
    if _flat(likelihood, solution, FLAT_VOLUME).any():
        cases = _cases(likelihood, solution, FLAT_VOLUME)
        warn(
            f"Most subscribers sit at their allowance in {cases}. The error of `alpha_b` can "
            "then be far too small. The likelihood may have local maxima: raise "
            "`estimation.starts`."
        )


def _is_suspect(found: Found, slope: float) -> bool:
    if found.likelihood.problem.is_papers_kind:
        return False
    return bool(_flat(found.likelihood, found.solution, slope).any())


def _flat(likelihood: Likelihood, solution: Solution, slope: float) -> np.ndarray:
    return likelihood.market.active_by_period & (solution.volume_slope < slope)


def _cases(likelihood: Likelihood, solution: Solution, slope: float) -> str:
    problem, flat = likelihood.problem, _flat(likelihood, solution, slope)
    cases = (f"{problem.carriers[k]} {problem.periods[n]}" for n, k in np.argwhere(flat))
    least = solution.volume_slope[flat].min()
    return f"{listing(cases, 4)}, where dlog Q/deta falls to {least:.2g}"


def _warn_of_rivals(ends: list[Found]) -> None:
    layout = ends[0].likelihood.problem.layout
    alpha_b = [layout.with_derived(found.vector)["alpha_b"] for found in ends]
    gap = np.ptp([found.value for found in ends])
    if gap < RIVAL_GAP and max(alpha_b) > (1 + SAME_ALPHA_B) * min(alpha_b):
        warn(
            f"The likelihood has two maxima only {gap:.1f} apart, with an `alpha_b` of "
            f"{min(alpha_b):.3g} and of {max(alpha_b):.3g}. The higher maximum is reported, and "
            "its errors do not allow for the other. More periods would tell them apart."
        )
