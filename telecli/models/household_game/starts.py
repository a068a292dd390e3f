"""Where the searches begin."""

import numpy as np

from telecli.models.fitting.maximise import alternating_distances
from telecli.models.fitting.space import block
from telecli.models.household_game.likelihood import Likelihood


def smooth_starts(likelihood: Likelihood) -> list[np.ndarray]:
    """The config's start, then mirrored pairs along the ridge where rho stands in for g.

    Counts cannot say which member is the keener, so each pair also tries it both ways round.
    """
    problem, space = likelihood.problem, likelihood.space
    starts, count = [space.to_search(space.held)], problem.config.estimation.starts
    if not space.free.any():
        return starts
    z, rng = problem.regressors.z, np.random.default_rng(problem.config.seed)
    unit_g = np.linalg.lstsq(z, np.ones(len(z)))[0]  # the gamma that makes g about 1
    no_beta, direct = np.zeros(len(problem.utility.direct.names)), block(space.free_names, "direct")
    for pair in range(count // 2):
        g = 0.6 * np.sqrt(1 + pair)
        whitened_beta = rng.normal(size=direct.sum()) / np.sqrt(max(direct.sum(), 1))
        for sign in (1, -1):
            gamma, rho, selection = sign * g * unit_g, -sign * np.tanh(0.7 * g), 0.5
            start = space.to_search(np.array([*no_beta, *gamma, rho, selection]))
            start[direct] = sign * whitened_beta
            starts.append(start)
    return starts[:count]


def second_step_starts(second: Likelihood, smooth_estimates: np.ndarray) -> list[np.ndarray]:
    """The smooth fit, then points either side of it along its least certain direction."""
    centre = second.space.to_search(smooth_estimates)
    if not len(centre):
        return [centre]
    curvatures, axes = np.linalg.eigh(second.outer_product(centre))
    step = axes[:, curvatures.argmin()] / np.sqrt(max(curvatures.min(), 1.0))
    count = second.problem.config.estimation.starts
    return [centre - distance * step for distance in alternating_distances(count)]
