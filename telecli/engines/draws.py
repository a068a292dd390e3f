"""Integration nodes. They are made once, in NumPy, because un-jitted JAX calls each compile."""

from functools import reduce
from itertools import count, islice

import numpy as np


def halton(points: int, dimensions: int, skip: int = 100) -> np.ndarray:
    """(points, dimensions) in (0, 1). Dimension k has the k-th prime; `skip` counts the 0."""
    primes = (n for n in count(2) if all(n % d for d in range(2, int(n**0.5) + 1)))
    columns = [_radical_inverses(p, skip + points)[skip:] for p in islice(primes, dimensions)]
    return np.stack(columns, axis=-1) if columns else np.zeros((points, 0))


def _radical_inverses(base: int, length: int) -> np.ndarray:
    sequence, step = np.zeros(1), 1.0
    while len(sequence) < length:
        step /= base
        digits = np.arange(min(base, -(-length // len(sequence))))
        sequence = (sequence[None, :] + step * digits[:, None]).ravel()
    return sequence[:length]


def gauss_hermite(size: int, dimensions: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Product rule for independent standard normals: nodes (size**d, d) and weights (size**d,)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(size)
    grid = np.meshgrid(*[nodes] * dimensions, indexing="ij")
    product = reduce(np.multiply.outer, [weights / weights.sum()] * dimensions)
    return np.stack([axis.ravel() for axis in grid], axis=-1), product.ravel()
