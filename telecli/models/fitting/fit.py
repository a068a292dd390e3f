"""Builds a `Fit`: first without standard errors, then with them."""

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum

import numpy as np

from telecli.results import Fit


class ObjectiveKind(StrEnum):
    LOG_LIKELIHOOD = "log-likelihood"  # this alone allows likelihood-ratio tests
    WEIGHTED = "weighted log-likelihood"
    SAMPLED = "log-likelihood given the drawn bundles"
    INTEGRATED = "log-likelihood with the path integrated out"
    AT_POSTERIOR_MEAN = "log-likelihood at the posterior mean"
    GMM = "GMM criterion"


class NoErrors(StrEnum):
    """Why a fit has no standard errors, in the words of the note under the estimates."""

    EVALUATED = "none, as nothing was estimated"
    ALL_FIXED = "none, as every parameter is fixed"
    NOT_CONVERGED = "none, as the search did not converge"
    NOT_IDENTIFIED = "none, as the model is not identified"
    SINGULAR_SCORES = "none, as the outer product of scores is singular"
    ONE_CLUSTER = "none, as a sandwich needs two clusters with weight"


def blank_covariance(size: int) -> np.ndarray:
    return np.full((size, size), np.nan)


def unfitted(
    names: Sequence[str],
    estimates: np.ndarray,
    objective: float,
    *,
    n_obs: int,
    n_free: int,
    objective_kind: ObjectiveKind = ObjectiveKind.LOG_LIKELIHOOD,
    failure: str = "",
    notes: Sequence[str] = (),
    state: dict[str, np.ndarray] | None = None,
) -> Fit:
    """A fit without standard errors: an evaluation, a bootstrap draw or a search's end."""
    why = NoErrors.EVALUATED
    if failure:
        why = NoErrors.NOT_CONVERGED
    elif n_free == 0:
        why = NoErrors.ALL_FIXED
    return Fit(
        names=tuple(names),
        estimates=estimates,
        covariance=blank_covariance(len(names)),
        objective=objective,
        n_obs=n_obs,
        n_free=n_free,
        error_kind=str(why),
        objective_kind=str(objective_kind),
        failure=failure,
        notes=tuple(notes),
        state=state or {},
    )


def fitted(fit: Fit, covariance: np.ndarray, kind: str, notes: Sequence[str] = ()) -> Fit:
    """`kind` is an `ErrorKind`, or a text that says more."""
    return replace(fit, covariance=covariance, error_kind=str(kind), notes=(*fit.notes, *notes))


def without_errors(fit: Fit, why: NoErrors, failure: str = "") -> Fit:
    blank = blank_covariance(len(fit.names))
    return replace(fit, covariance=blank, error_kind=str(why), failure=failure or fit.failure)
