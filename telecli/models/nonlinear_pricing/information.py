"""The information matrix. A Hessian by differences would be indefinite at the likelihood's kinks.

Residuals e with covariance V give the textbook sum of a part from their mean and one from V:

    I_ab = (de/da)' V^-1 (de/db) + tr(V^-1 dV/da V^-1 dV/db) / 2
"""

import numpy as np

from telecli.models.nonlinear_pricing.density import standardised
from telecli.models.nonlinear_pricing.likelihood import Solution
from telecli.models.nonlinear_pricing.market import Market


def shock_information(sigma: float, rho: float, carriers: int) -> np.ndarray:
    """One period's information on (sigma, rho), where V = sigma^2 ((1 - rho) I + rho 11').

    V has the eigenvalue sigma^2 (1 + (K - 1) rho) once, and sigma^2 (1 - rho) K - 1 times. Each
    eigenvalue adds half the outer product of the gradient of its logarithm.
    """
    common = np.array([2 / sigma, (carriers - 1) / (1 + (carriers - 1) * rho)])
    own = np.array([2 / sigma, -1 / (1 - rho)])
    return (np.outer(common, common) + (carriers - 1) * np.outer(own, own)) / 2


def spread_information(market: Market, values: dict[str, float]) -> np.ndarray:
    """(P, P): the part that comes from V, by the parameters in the order of `values`."""
    names = list(values)
    information = np.zeros((len(names), len(names)))
    shocks = [names.index("sigma_eta"), names.index("rho_eta")]
    information[np.ix_(shocks, shocks)] = sum(
        shock_information(values["sigma_eta"], values["rho_eta"], carriers)
        for carriers in market.active_by_period.sum(axis=1)
    )
    if market.revenue is not None:
        position, count = names.index("sigma_revenue"), market.revenue.known.sum()
        information[position, position] = 2 * count / values["sigma_revenue"] ** 2
    return information


def whitened_residuals(market: Market, solution: Solution, held: dict[str, float]) -> np.ndarray:
    """V^(-1/2) e as one vector, with V at the parameters `held` and not at the solution's own."""
    residuals, active = solution.residuals, market.active_by_period
    quality = standardised(residuals.quality, active, held["sigma_eta"], held["rho_eta"])
    if market.revenue is None:
        return quality.ravel()
    return np.concatenate([quality.ravel(), residuals.revenue.ravel() / held["sigma_revenue"]])
