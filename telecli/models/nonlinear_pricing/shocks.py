"""Draws the model's shocks, for synthetic data and the parametric bootstrap alike."""

from dataclasses import replace

import numpy as np

from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.market import Market


def redrawn(calibration: Calibration, rng: np.random.Generator) -> tuple[Market, np.ndarray]:
    """The market with the volumes and revenue of new shocks, and its (T, K) eta."""
    market, parameters = calibration.market, calibration.parameters
    shock = _equally_correlated(market.volume.shape, parameters.rho_eta, rng)
    eta = parameters.eta_mean + parameters.sigma_eta * market.in_each_month(shock)
    outcomes = replace(calibration, eta=eta).observed()
    volume = np.where(market.active_by_period, market.period_totals(outcomes.volume), 1.0)
    if (revenue := market.revenue) is not None:
        bills = market.period_totals(outcomes.revenue * revenue.price_index[:, None])
        amount = bills * rng.lognormal(0, parameters.sigma_revenue, bills.shape)
        revenue = revenue._replace(amount=np.where(revenue.known, amount, 1.0))
    return market._replace(volume=volume, revenue=revenue), eta


def _equally_correlated(shape: tuple[int, int], rho: float, rng: np.random.Generator) -> np.ndarray:
    """Equation 4: standard normals with correlation rho along each row."""
    noise = rng.normal(size=shape)
    common = noise.mean(axis=1, keepdims=True)
    return (noise - common) * np.sqrt(1 - rho) + common * np.sqrt(1 + (shape[1] - 1) * rho)
