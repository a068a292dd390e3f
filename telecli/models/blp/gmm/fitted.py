"""Where a search ended, and the sampling error there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from telecli.engines import gmm
from telecli.engines.covariance import flat_direction, sandwich, with_fixed
from telecli.errors import listing
from telecli.models.blp.gmm.criterion import Criterion, Point


class Influence(NamedTuple):
    """Independent pulls on F estimates. Their outer product is the covariance."""

    rows: np.ndarray  # (N, F); those of one cluster count as one
    surveys: np.ndarray  # (M, F)


class Tried(NamedTuple):
    """Each start's first step."""

    objectives: np.ndarray
    converged: np.ndarray


@dataclass(frozen=True)
class Fitted:
    criterion: Criterion
    point: Point
    failure: str
    tried: Tried | None = None

    @property
    def value(self) -> float:
        return self.point.objective

    @property
    def converged(self) -> bool:
        return not self.failure

    @cached_property
    def survey_covariance(self) -> np.ndarray:
        return self.criterion.survey_covariance(self.point)

    @cached_property
    def _sensitivity(self) -> np.ndarray:
        root, free = self.criterion.root, self.criterion.sample.free
        return gmm.sensitivity(self.point.jacobian[:, free], root.T @ root)

    def influence(self) -> Influence:
        moments = self.criterion.moments(self.point)
        if self.criterion.problem.surveys:  # at the optimum, only their sum with the rest is 0
            moments = moments - moments.mean(axis=0)
        by_rows, by_surveys = np.hsplit(self._sensitivity, [moments.shape[1]])
        survey_errors = gmm.covariance_root(self.survey_covariance)
        return Influence(moments @ by_rows.T / len(moments), (by_surveys @ survey_errors).T)

    def covariance(self, influence: Influence, free: np.ndarray) -> np.ndarray:
        of_rows = sandwich(np.eye(free.sum()), influence.rows, self.criterion.sample.cluster)
        return with_fixed(of_rows + influence.surveys.T @ influence.surveys, free)

    def identified(self) -> "Fitted":
        """With a failure if the criterion is flat along some parameters."""
        if self.failure or np.isfinite(self._sensitivity).all():
            return self
        free = self.criterion.sample.free
        slopes = self.criterion.root @ self.point.jacobian[:, free]
        names = np.array(self.criterion.problem.demand.layout.names)[free]
        failure = (
            f"The moments do not identify {listing(names[flat_direction(slopes.T @ slopes)])} "
            "where the search ended, so there are no standard errors. Fix or drop one of them, or "
            "add instruments."
        )
        return replace(self, failure=failure)
