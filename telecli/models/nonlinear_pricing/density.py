"""The log-likelihood of the recovered shocks, and its derivatives: Huang (2007), equation 20.

It is the log density of the shocks less log dQ/deta, with Q volume per head. Revenue adds the
normal log density of its errors. The arrays are small, (N, K), so all of this is NumPy.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from telecli.models.nonlinear_pricing.economics import Parameters
from telecli.models.nonlinear_pricing.inversion import Totals
from telecli.models.nonlinear_pricing.market import Market


class Residuals(NamedTuple):
    """0 where there is nothing to explain."""

    quality: np.ndarray  # eta less its mean
    standard_quality: np.ndarray  # the same, made independent with variance 1
    revenue: np.ndarray  # log(observed / model)


class DensitySlopes(NamedTuple):
    """Derivatives of the log-likelihood by each of its arguments, with the others held."""

    shock: np.ndarray
    volume_slope: np.ndarray
    revenue: np.ndarray
    sigma_eta: Any
    rho_eta: Any
    sigma_revenue: Any


def _shock_variances(carriers: np.ndarray, sigma: float, rho: float) -> tuple[float, np.ndarray]:
    """The two eigenvalues of V = sigma^2 ((1 - rho) I + rho 11'), for each period's carriers."""
    return sigma**2 * (1 - rho), sigma**2 * (1 + (carriers - 1) * rho)


def standardised(shock: np.ndarray, active: np.ndarray, sigma: float, rho: float) -> np.ndarray:
    """V^(-1/2) times each period's shocks. They are 0 where not active."""
    shock, carriers = shock * active, active.sum(axis=1, keepdims=True)
    common = shock.sum(axis=1, keepdims=True) / carriers
    own_variance, common_variance = _shock_variances(carriers, sigma, rho)
    return active * ((shock - common) / np.sqrt(own_variance) + common / np.sqrt(common_variance))


@dataclass(frozen=True)
class Density:
    parameters: Parameters
    market: Market
    shock: np.ndarray
    totals: Totals
    least_slope: float  # a floor on dlog Q/deta; see `bunching`

    @property
    def _spread(self) -> tuple[float, float]:
        return float(self.parameters.sigma_eta), float(self.parameters.rho_eta)

    @cached_property
    def residuals(self) -> Residuals:
        active, errors = self.market.active_by_period, np.zeros(self.shock.shape)
        if (revenue := self.market.revenue) is not None:
            with np.errstate(divide="ignore", invalid="ignore"):  # such a step is rejected
                errors = np.log(revenue.amount / self.totals.revenue)
        shock = np.where(active, self.shock, 0.0)
        return Residuals(shock, standardised(shock, active, *self._spread), errors)

    def log(self) -> float:
        market, residuals = self.market, self.residuals
        carriers = market.active_by_period.sum(axis=1)
        own_variance, common_variance = _shock_variances(carriers, *self._spread)
        log_determinant = np.sum((carriers - 1) * np.log(own_variance) + np.log(common_variance))
        squares = np.sum(residuals.standard_quality**2)
        value = -(carriers.sum() * np.log(2 * np.pi) + log_determinant + squares) / 2
        log_slope = np.maximum(self.totals.slope / self.totals.volume, self.least_slope)
        value -= np.sum(np.log(log_slope * market.volume))
        if market.revenue is not None:
            variance = self.parameters.sigma_revenue**2
            log_density = -(np.log(2 * np.pi * variance) + residuals.revenue**2 / variance) / 2
            value += np.sum(log_density, where=market.revenue.known)
        return float(value)

    def slopes(self) -> DensitySlopes:
        active, (sigma, rho) = self.market.active_by_period, self._spread
        _, standard, errors = self.residuals
        carriers = active.sum(axis=1)
        common_squares = standard.sum(axis=1) ** 2 / carriers
        # By the logarithm of each of the two eigenvalues.
        by_own = (np.sum(standard**2, axis=1) - common_squares - (carriers - 1)) / 2
        by_common = (common_squares - 1) / 2
        by_rho = by_common * (carriers - 1) / (1 + (carriers - 1) * rho) - by_own / (1 - rho)
        above_floor = self.totals.slope > self.least_slope * self.totals.volume
        by_revenue, by_sigma_revenue = np.zeros(errors.shape), 0.0
        if (revenue := self.market.revenue) is not None:
            sd = self.parameters.sigma_revenue
            by_revenue = errors / sd**2 / self.totals.revenue
            by_sigma_revenue = np.sum((errors / sd) ** 2 - 1, where=revenue.known) / sd
        return DensitySlopes(
            shock=-standardised(standard, active, sigma, rho),
            volume_slope=np.where(above_floor, -1 / self.totals.slope, 0.0),
            revenue=by_revenue,
            sigma_eta=2 * np.sum(by_own + by_common) / sigma,
            rho_eta=np.sum(by_rho),
            sigma_revenue=by_sigma_revenue,
        )
