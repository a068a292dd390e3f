"""Integration nodes. They are made once, in NumPy, because un-jitted JAX calls each compile."""

import math
from functools import reduce
from itertools import count, islice
from typing import Literal

import numpy as np

DrawType = Literal["halton", "sobol", "random"]


def halton(points: int, dimensions: int, skip: int = 100) -> np.ndarray:
    """(points, dimensions) in (0, 1). Dimension k has the k-th prime; `skip` counts the 0."""
    primes = (n for n in count(2) if all(n % d for d in range(2, int(n**0.5) + 1)))
    columns = [_radical_inverses(p, skip + points)[skip:] for p in islice(primes, dimensions)]
    return np.stack(columns, axis=-1) if columns else np.zeros((points, 0))


def _radical_inverses(base: int, length: int) -> np.ndarray:
    sequence, step = np.zeros(1), 1.0
    while len(sequence) < length:
        step /= base
        digits = np.arange(min(base, math.ceil(length / len(sequence))))
        sequence = (sequence[None, :] + step * digits[:, None]).ravel()
    return sequence[:length]


def uniform_draws(kind: DrawType, points: int, dimensions: int, seed: int) -> np.ndarray:
    """(points, dimensions) in (0, 1). Halton points are the same whatever the seed."""
    if kind == "halton":
        return halton(points, dimensions)
    rng = np.random.default_rng(seed)
    if kind == "random":
        return (rng.integers(2**52, size=(points, dimensions)) + 0.5) / 2**52
    from scipy.stats.qmc import Sobol

    # Sobol points are multiples of 2^-30, 0 among them, so each moves to the middle of its cell.
    return Sobol(dimensions, rng=rng).random_base2((points - 1).bit_length())[:points] + 2.0**-31


def gauss_hermite(size: int, dimensions: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Product rule for independent standard normals: nodes (size**d, d) and weights (size**d,)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(size)
    grid = np.meshgrid(*[nodes] * dimensions, indexing="ij")
    product = reduce(np.multiply.outer, [weights / weights.sum()] * dimensions)
    return np.stack([axis.ravel() for axis in grid], axis=-1), product.ravel()
