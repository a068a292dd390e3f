"""The two-step estimator in plain SciPy: a whole kernel matrix, and differenced gradients."""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import ndtr, owens_t


def bivariate_cdf(x: np.ndarray, y: np.ndarray, rho: float) -> np.ndarray:
    """By Owen's T function, the quickest vectorised form that SciPy offers."""
    x, y = np.where(x == 0, 1e-12, x), np.where(y == 0, 1e-12, y)
    spread = np.sqrt(1 - rho**2)
    wedges = owens_t(x, (y / x - rho) / spread) + owens_t(y, (x / y - rho) / spread)
    return (ndtr(x) + ndtr(y)) / 2 - wedges - (x * y < 0) / 2


def log_likelihood(
    a: np.ndarray, g: np.ndarray, rho: float, count: np.ndarray, first_step: np.ndarray
) -> np.ndarray:
    """Equations 3 to 5 and 8 of Huang (2013), by household."""
    a1, a2 = a.T
    upper = bivariate_cdf(-a1, -a2, rho)
    left, right = bivariate_cdf(-a1 - g, -a2, rho), bivariate_cdf(-a1, -a2 - g, rho)
    box = upper - left - right + bivariate_cdf(-a1 - g, -a2 - g, rho)
    one = ndtr(-a1 - g) - left + ndtr(-a2 - g) - right - (g < 0) * box
    none = np.clip(first_step, upper - (g > 0) * box, upper)
    return np.log(np.maximum(np.choose(count, [none, one, 1 - none - one]), 1e-15))


def refit(
    x: np.ndarray,
    z: np.ndarray,
    count: np.ndarray,
    weights: np.ndarray,
    bandwidth: float,
    start: np.ndarray,
) -> float:
    """The maximised log-likelihood."""
    columns = np.hstack([x[:, 0], x[:, 1], z])
    points = columns[:, np.ptp(columns, axis=0) > 0]
    points = points / np.sqrt(np.diag(np.cov(points.T, aweights=weights, ddof=0)))
    kernel = np.exp(-cdist(points, points, "sqeuclidean") / (2 * columns.shape[1] * bandwidth**2))
    first_step = kernel @ (weights * (count == 0)) / (kernel @ weights)

    def objective(theta: np.ndarray) -> float:
        a, g = x @ theta[: x.shape[2]], z @ theta[x.shape[2] : -1]
        return -weights @ log_likelihood(a, g, np.tanh(theta[-1]), count, first_step) / len(x)

    start = np.append(start[:-1], np.arctanh(start[-1]))
    return -minimize(objective, start, method="BFGS").fun * len(x)
