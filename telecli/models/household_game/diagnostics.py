"""Signs in the user's own data that the intervals cover less often than they claim."""

import numpy as np

from telecli.errors import listing
from telecli.messages import warn
from telecli.models.household_game.problem import Problem
from telecli.results import Fit

BIASED_ABOVE = 0.05  # the chance of multiple equilibria from which the kernel's smoothing shows
LARGE_SHIFT = 0.5  # in standard errors; a bias of this size leaves 92% coverage
FEW_HOUSEHOLDS = 50  # with one count of subscribers


def warn_of_kernel_bias(problem: Problem, fit: Fit) -> None:
    if not problem.two_step:
        return
    advice = "Compare `spec.selection: constant`."
    smooth = fit.state["smooth_estimates"][np.isin(problem.utility.names, fit.names)]
    shifted = abs(fit.estimates - smooth) > LARGE_SHIFT * fit.std_errors
    if (multiple := fit.statistics["equilibria.multiple"]) > BIASED_ABOVE:
        warn(
            f"{multiple:.0%} of households have multiple equilibria, and with so many the two-step "
            f"estimator is biased. {advice}"
        )
    elif shifted.any():
        warn(
            f"The kernel step moves {listing(np.array(fit.names)[shifted])} by more than "
            f"{LARGE_SHIFT:g} standard errors. Unless the selection chance really varies, the "
            f"two-step estimator is biased by that much, and its intervals cover less. {advice}"
        )


def warn_of_rare_counts(problem: Problem) -> None:
    counts = np.bincount(problem.households.subscribers)
    if problem.interacts and counts.min() < FEW_HOUSEHOLDS:
        warn(
            f"Only {counts.min()} households have {counts.argmin()} subscriber(s). `interaction.*` "
            "and `rho` rest largely on them, so their intervals can be too narrow."
        )
