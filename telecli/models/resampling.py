"""The nonparametric bootstrap as weights, so that every draw has the data's shape."""

import numpy as np


def resampling_counts(unit: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How often each row is drawn when its unit (numbered from 0) is drawn with replacement."""
    n_units = int(unit.max()) + 1
    return np.bincount(rng.integers(n_units, size=n_units), minlength=n_units)[unit].astype(float)
