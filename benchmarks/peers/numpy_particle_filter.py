"""The bootstrap filter in vectorised NumPy, on the same cells, in blocks that fit the cache."""

import numpy as np

PARTICLES_AT_ONCE = 32


def period_log_likelihood(terms, counts, sums, particles):
    """`terms` is (alternatives but the base, coefficients, cells), measured from the base."""
    totals = particles @ sums
    for start in range(0, len(particles), PARTICLES_AT_ONCE):
        rows = slice(start, start + PARTICLES_AT_ONCE)
        v = particles[rows] @ terms
        top = np.maximum(v.max(axis=0), 0.0)
        totals[rows] -= (top + np.log(np.exp(-top) + np.exp(v - top).sum(axis=0))) @ counts
    return totals


def log_likelihood(periods, parameters, count, rng):
    """`periods` are one unit apart."""
    initial, drift, sd = np.split(parameters, 3)
    particles, total = np.tile(initial, (count, 1)), 0.0
    for period in periods:
        particles = particles + drift + sd * rng.standard_normal(particles.shape)
        logs = period_log_likelihood(*period, particles)
        weights = np.exp(logs - logs.max())
        total += logs.max() + np.log(weights.mean())
        points = (rng.random() + np.arange(count)) / count
        particles = particles[np.searchsorted(np.cumsum(weights) / weights.sum(), points)]
    return total
