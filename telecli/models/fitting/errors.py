"""The covariance of the estimates, and what is said when there is none."""

from collections.abc import Iterable
from enum import StrEnum

import numpy as np

from telecli.engines import covariance as cov
from telecli.errors import listing
from telecli.messages import warn
from telecli.models.fitting.maximise import outer_product

# At a true optimum the next Newton step is about 1e-4 standard errors. Where a coefficient
# diverges the gradient vanishes too, but a step still moves some utility by at least this much.
DIVERGING_STEP = 0.05
FEW_CLUSTERS = 50


class ErrorKind(StrEnum):
    """How standard errors were made, in the words of the note under the estimates."""

    HESSIAN = "inverse Hessian"
    INFORMATION = "information matrix"
    OUTER_PRODUCT = "outer product of scores"
    SANDWICH = "robust (sandwich)"
    GMM = "two-step GMM sandwich"


def covariance(
    kind: ErrorKind,
    information: np.ndarray,
    scores: np.ndarray | None = None,
    cluster: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """Of the search coordinates, (F, F); all NaN if the matrix to invert is singular.

    `information` is minus the Hessian of the log-likelihood, or its expectation. `scores` (N, F)
    are unweighted, and `cluster` (N,) numbers the groups whose scores a sandwich sums first.
    """
    if kind in (ErrorKind.HESSIAN, ErrorKind.INFORMATION):
        return cov.inverse_information(information)
    assert scores is not None
    if kind is ErrorKind.OUTER_PRODUCT:
        return cov.inverse_information(outer_product(scores, weights))
    if cluster is not None:
        warn_of_few_clusters(int(np.count_nonzero(np.bincount(cluster, weights))))
    weighted = scores if weights is None else scores * weights[:, None]
    return cov.sandwich(cov.inverse_information(information), weighted, cluster)


def warn_of_few_clusters(count: int) -> None:
    if count < FEW_CLUSTERS:
        warn(
            f"The standard errors rest on {count} clusters. With fewer than {FEW_CLUSTERS} they "
            "tend to be too small, most of all for terms that do not vary within a cluster."
        )


def carried_back(of_coordinates: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """The parameters' covariance, J V J' for J (P, F). It is blank for those that do not move."""
    moves = np.count_nonzero(jacobian, axis=1) > 0
    return cov.with_fixed(jacobian[moves] @ of_coordinates @ jacobian[moves].T, moves)


def flat_parameters(information: np.ndarray, names: Iterable[str]) -> list[str]:
    """Those to blame if `information`, which has a row for each name, cannot be inverted."""
    if np.isfinite(cov.inverse_information(information)).all():
        return []
    return np.array(list(names))[cov.flat_direction(information)].tolist()


def not_identified(names: Iterable[str], advice: str) -> str:
    """`advice` is a sentence on what to change in this model."""
    return (
        f"The objective is flat or wrongly curved in {listing(names)}, so the data do not identify "
        f"them. {advice}"
    )
