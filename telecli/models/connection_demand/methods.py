"""The two ways to fit one group: maximum likelihood, and two-step simulated moments."""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from telecli.checkpoints import resumable
from telecli.engines import gmm
from telecli.engines.covariance import hessian_by_differences
from telecli.engines.least_squares import levenberg_marquardt
from telecli.engines.search import Optimum
from telecli.models.connection_demand import economics
from telecli.models.connection_demand.parameters import SHOCKS, by_parameter
from telecli.models.connection_demand.sample import Sample
from telecli.models.fitting.errors import ErrorKind, covariance
from telecli.models.fitting.maximise import Round, Schedule, Stop, best_of, maximise, outer_product
from telecli.models.fitting.space import ParameterSpace

NULL_DIRECTION = 1e-6  # a singular value of the instruments, relative to the largest


class Precision(NamedTuple):
    """Of the coordinates that are not on a bound."""

    information: np.ndarray
    covariance: np.ndarray


class Method(Protocol):
    n_moments: int

    def search(self, starts: list[np.ndarray], name: str) -> Optimum: ...

    def precision(self, u: np.ndarray, interior: np.ndarray) -> Precision: ...

    def objective(self, theta: np.ndarray) -> np.ndarray:
        """Each connection's log-likelihood, or the GMM criterion as a single term."""


class MaximumLikelihood:
    n_moments = 0

    def __init__(self, sample: Sample, space: ParameterSpace) -> None:
        self.sample, self.space, self._batches = sample, space, sample.batches()

    def objective(self, theta: np.ndarray) -> np.ndarray:
        terms, _ = self._batches.run(economics.log_likelihood, self.sample.tastes(theta))
        return terms

    def _terms_and_scores(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tastes = self.sample.tastes(self.space.from_search(u))
        terms, by_tastes = self._batches.run(economics.log_likelihood, tastes)
        return terms, by_parameter(by_tastes, self.sample.z) @ self.space.jacobian(u)

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        terms, scores = self._terms_and_scores(u)
        return -terms.sum(), -scores.sum(axis=0)

    def search(self, starts: list[np.ndarray], name: str) -> Optimum:
        return best_of([self._search(u, f"{name}_{n}") for n, u in enumerate(starts)])

    def _search(self, start: np.ndarray, name: str) -> Optimum:
        options = self.sample.problem.config.estimation
        one_round = Round(options.max_iterations, relative_ridge=1e-9)
        return maximise(
            resumable(name, self),
            start,
            self._outer_product,
            Schedule([one_round], Stop.LAST_ROUND, max_step=1.0),
            bounds=self.space.bounds,
            tolerance=options.tolerance,
            max_iterations=options.max_iterations,
        )

    def _outer_product(self, u: np.ndarray) -> np.ndarray:
        _, scores = self._terms_and_scores(u)
        return outer_product(scores)

    def precision(self, u: np.ndarray, interior: np.ndarray) -> Precision:
        hessian = hessian_by_differences(self, u, 1e-4)[np.ix_(interior, interior)]
        return Precision(hessian, covariance(ErrorKind.HESSIAN, hessian))


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Uncorrelated columns with mean square 1 that span the same space, less null directions."""
    size = np.linalg.norm(columns, axis=0)
    left, values, _ = np.linalg.svd(columns / np.where(size > 0, size, 1), full_matrices=False)
    return left[:, values > NULL_DIRECTION * values[0]] * np.sqrt(len(columns))


def share_instruments(sample: Sample, levels: bool) -> np.ndarray:
    """(n, M): 1, z and powers of the chosen time price.

    The residuals of volume and of idle time are the share's residual times m / c and -m / p, so
    `levels` only changes the instruments.
    """
    p, c = sample.menus.time_price[sample.chosen], sample.menus.volume_price[sample.chosen]
    x = p / p.mean()
    instruments = np.column_stack(
        [np.ones(len(x)), sample.z, x, x**2, x**3, np.log(p / p.max() / 2)]
    )
    if levels:
        spent = (sample.on_volume + sample.on_time)[:, None] * orthonormal(instruments)
        instruments = np.hstack([spent / c[:, None], spent / p[:, None]])
    return orthonormal(instruments)


def choice_instruments(sample: Sample) -> np.ndarray:
    """(n, B, M): functions of each option's prices, centred within its menu."""
    menus, available = sample.menus, sample.menus.available[:, :, None]
    p, log_c = menus.time_price[:, :, None], np.log(menus.volume_price)[:, :, None]
    terms = np.concatenate([np.log(p), log_c, sample.z[:, None, :] * log_c, p, p**2, p**3], axis=2)
    # Against the first option first, so that a price common to the menu cancels exactly.
    terms = (terms - terms[:, :1]) * available
    centred = (terms - terms.sum(1, keepdims=True) / available.sum(1, keepdims=True)) * available
    columns = orthonormal(centred.reshape(-1, centred.shape[2]))
    return columns.reshape(*menus.available.shape, columns.shape[1])


class SimulatedMoments:
    """Section III of Beckert (2005), with the criterion N g'Wg."""

    def __init__(self, sample: Sample, space: ParameterSpace) -> None:
        self.sample, self.space, self._batches = sample, space, sample.batches()
        self.options = sample.problem.config.estimation
        self._for_share = share_instruments(sample, self.options.moments == "levels")
        self._for_choice = choice_instruments(sample)
        share = sample.on_volume / (sample.on_volume + sample.on_time)
        self._observed = np.column_stack([share, sample.chosen])
        self.n_moments = self._for_share.shape[1] + self._for_choice.shape[2]
        self._weight = np.eye(self.n_moments)

    def moments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each connection's moments (n, M), and the derivatives of their mean (M, P)."""
        expected, slopes = self._batches.run(economics.expectations, self.sample.tastes(theta))
        rows = self._instrumented(self._observed - expected)
        by_shocks, by_index = np.split(self._instrumented(-slopes), [len(SHOCKS)], axis=1)
        by_xi = by_index.squeeze(axis=1).T @ self.sample.z / len(rows)
        return rows, np.hstack([by_shocks.mean(axis=0).T, by_xi])

    def _instrumented(self, residuals: np.ndarray) -> np.ndarray:
        """Residuals of the share and of each choice (n, ..., 1 + B) as moments (n, ..., M)."""
        stacked = residuals.reshape(len(residuals), -1, residuals.shape[-1])
        of_share, of_choices = np.split(stacked, [1], axis=2)
        parts = [of_share * self._for_share[:, None], of_choices @ self._for_choice]
        return np.concatenate(parts, axis=2).reshape(*residuals.shape[:-1], self.n_moments)

    def objective(self, theta: np.ndarray) -> np.ndarray:
        """With the efficient weight at theta itself, so that it is a function of theta alone."""
        rows, _ = self.moments(theta)
        mean = rows.mean(axis=0)
        return np.array([len(rows) * mean @ gmm.efficient_weight(rows, centred=False) @ mean])

    def _at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, jacobian = self.moments(self.space.from_search(u))
        return rows, jacobian @ self.space.jacobian(u)

    def _residuals(self, root: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, jacobian = self._at(u)
        return root @ rows.mean(axis=0), root @ jacobian

    def _step(self, start: np.ndarray, weight: np.ndarray, name: str) -> Optimum:
        root = np.sqrt(len(self._observed)) * gmm.weight_root(weight)
        lower, upper = self.space.bounds
        return levenberg_marquardt(
            resumable(name, partial(self._residuals, root)),
            start,
            lower=lower,
            upper=upper,
            tolerance=self.options.tolerance,
            max_iterations=self.options.max_iterations,
        )

    def search(self, starts: list[np.ndarray], name: str) -> Optimum:
        identity = np.eye(self.n_moments)
        first = best_of([self._step(u, identity, f"{name}_{n}") for n, u in enumerate(starts)])
        if not first.converged:
            return first
        rows, _ = self._at(first.x)
        self._weight = gmm.efficient_weight(rows, centred=False)
        return self._step(first.x, self._weight, f"{name}_second_step")

    def precision(self, u: np.ndarray, interior: np.ndarray) -> Precision:
        rows, jacobian = self._at(u)
        jacobian = jacobian[:, interior]
        sandwich = gmm.parameter_covariance(jacobian, self._weight, rows)
        return Precision(jacobian.T @ self._weight @ jacobian, sandwich)
