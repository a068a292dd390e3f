"""The nonparametric bootstrap as weights, so that every draw has the data's shape."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Units(NamedTuple):
    """What a bootstrap draws with replacement. Units without weight do not count."""

    noun: str  # in the singular: "market", "cluster"
    labels: Sequence[Any] | np.ndarray  # one for each unit, as the user's table names it
    advice: str = "Add data."  # how to get more of them
    key: str = ""  # the config key that defines them


def resampling_counts(unit: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How often each row is drawn when its unit (numbered from 0) is drawn with replacement."""
    n_units = int(unit.max()) + 1
    return np.bincount(rng.integers(n_units, size=n_units), minlength=n_units)[unit].astype(float)
