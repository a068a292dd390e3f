"""One user's likelihood in plain NumPy, maximised by SciPy with differenced gradients."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax


def refit(connections, z, rows, start):
    """The estimates and log-likelihood, for marginal beliefs and no censoring."""
    menus, z, chosen = connections.menus.take(rows), z[rows], connections.chosen[rows]
    p = menus.price_per_minute / 60
    c = menus.price_per_mb / 8000 + p / menus.bandwidth
    frame, each = connections.frame.iloc[rows], np.arange(len(rows))
    ratio = np.log(
        c[each, chosen] * frame.volume / (p[each, chosen] * frame.convenience)
    ).to_numpy()
    grid = np.linspace(-6, 6, 65)
    weights = softmax(-(grid**2) / 2)
    log_c, log_p = np.log(c)[:, None], np.where(menus.available, np.log(p), np.inf)[:, None]

    def parameters(u):
        return np.array([*np.exp(u[:2]), np.tanh(u[2]), *u[3:]])

    def objective(u):
        var_e, s, rho, *xi = parameters(u)
        covariance = rho * np.sqrt(var_e * s)
        w, variance = ratio + np.log(s) - z @ xi, var_e + s + 2 * covariance
        e = w[:, None] * (var_e + covariance) / variance
        e = e + np.sqrt(var_e * s * (1 - rho**2) / variance) * grid
        forecast = np.exp(np.minimum(e + (z @ xi)[:, None] + s / 2, 30))
        chance = (
            softmax(-forecast[:, :, None] * log_c - s * log_p, axis=2)[each, :, chosen] @ weights
        )
        density = -(w**2 / variance + np.log(2 * np.pi * variance)) / 2
        return -np.mean(density + np.log(chance + 1e-300))

    found = minimize(
        objective, [*np.log(start[:2]), np.arctanh(start[2]), *start[3:]], method="BFGS"
    )
    return parameters(found.x), -found.fun * len(rows)
