"""The two ways to fit one group: maximum likelihood, and two-step simulated moments."""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from telecli.checkpoints import resumable
from telecli.engines import gmm
from telecli.engines.covariance import central_differences, inverse_information
from telecli.engines.least_squares import levenberg_marquardt
from telecli.engines.search import Optimum, bfgs
from telecli.models.connection_demand import economics
from telecli.models.connection_demand.sample import Coordinates, Sample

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


def _best(optima: list[Optimum]) -> Optimum:
    return min(optima, key=lambda found: found.value + 1e-3 * (not found.converged))


class MaximumLikelihood:
    n_moments = 0

    def __init__(self, sample: Sample, coordinates: Coordinates) -> None:
        self.sample, self.coordinates, self._batches = sample, coordinates, sample.batches()

    def objective(self, theta: np.ndarray) -> np.ndarray:
        return self._batches.run(economics.log_likelihood, self.sample.tastes(theta))[0]

    def _terms_and_scores(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tastes = self.sample.tastes(self.coordinates.theta(u))
        terms, slopes = self._batches.run(economics.log_likelihood, tastes)
        scores = np.hstack([slopes[:, :3], slopes[:, 3:] * self.sample.z])
        return terms, scores[:, self.coordinates.free] * self.coordinates.slopes(u)

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        terms, scores = self._terms_and_scores(u)
        return -terms.sum(), -scores.sum(axis=0)

    def search(self, starts: list[np.ndarray], name: str) -> Optimum:
        return _best([self._search(u, f"{name}_{n}") for n, u in enumerate(starts)])

    def _search(self, start: np.ndarray, name: str) -> Optimum:
        options, scores = self.sample.problem.config.estimation, self._terms_and_scores(start)[1]
        information = np.nan_to_num(scores.T @ scores)
        return bfgs(
            resumable(name, self),
            start,
            np.linalg.inv(information + np.diag(1 + 1e-9 * np.diag(information))),
            lower=self.coordinates.lower,
            upper=self.coordinates.upper,
            tolerance=options.tolerance,
            max_iterations=options.max_iterations,
            max_step=1.0,
        )

    def precision(self, u: np.ndarray, interior: np.ndarray) -> Precision:
        hessian = central_differences(lambda at: self(at)[1], u, 1e-4)[np.ix_(interior, interior)]
        return Precision(hessian, inverse_information(hessian))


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

    def __init__(self, sample: Sample, coordinates: Coordinates) -> None:
        self.sample, self.coordinates, self._batches = sample, coordinates, sample.batches()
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
        stacked = np.concatenate([(self._observed - expected)[:, None], -slopes], axis=1)
        parts = [stacked[:, :, :1] * self._for_share[:, None], stacked[:, :, 1:] @ self._for_choice]
        rows = np.concatenate(parts, axis=2)
        by_xi = rows[:, 4].T @ self.sample.z / len(rows)
        return rows[:, 0], np.hstack([rows[:, 1:4].mean(axis=0).T, by_xi])

    def objective(self, theta: np.ndarray) -> np.ndarray:
        """With the efficient weight at theta itself, so that it is a function of theta alone."""
        rows = self.moments(theta)[0]
        mean = rows.mean(axis=0)
        return np.array([len(rows) * mean @ gmm.efficient_weight(rows, centred=False) @ mean])

    def _at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, jacobian = self.moments(self.coordinates.theta(u))
        return rows, jacobian[:, self.coordinates.free] * self.coordinates.slopes(u)

    def _residuals(self, root: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, jacobian = self._at(u)
        return root @ rows.mean(axis=0), root @ jacobian

    def _step(self, start: np.ndarray, weight: np.ndarray, name: str) -> Optimum:
        root = np.sqrt(len(self._observed)) * gmm.weight_root(weight)
        return levenberg_marquardt(
            resumable(name, partial(self._residuals, root)),
            start,
            lower=self.coordinates.lower,
            upper=self.coordinates.upper,
            tolerance=self.options.tolerance,
            max_iterations=self.options.max_iterations,
        )

    def search(self, starts: list[np.ndarray], name: str) -> Optimum:
        identity = np.eye(self.n_moments)
        first = _best([self._step(u, identity, f"{name}_{n}") for n, u in enumerate(starts)])
        if not first.converged:
            return first
        self._weight = gmm.efficient_weight(self._at(first.x)[0], centred=False)
        return self._step(first.x, self._weight, f"{name}_second_step")

    def precision(self, u: np.ndarray, interior: np.ndarray) -> Precision:
        rows, jacobian = self._at(u)
        jacobian = jacobian[:, interior]
        covariance = gmm.parameter_covariance(jacobian, self._weight, rows)
        return Precision(jacobian.T @ self._weight @ jacobian, covariance)
