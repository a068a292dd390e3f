"""Choice probabilities at given coefficients, for tables and scenarios."""

from typing import NamedTuple

import numpy as np

from telecli.models.logit.problem import Utility


class Prediction(NamedTuple):
    probabilities: np.ndarray  # (N, J)
    log_sum: np.ndarray  # (N,)


def predict(
    utility: Utility, coefficients: np.ndarray, x: np.ndarray, z: np.ndarray, available: np.ndarray
) -> Prediction:
    values = np.where(available, utility.values(coefficients, x, z), -np.inf)
    top = values.max(axis=1, keepdims=True)
    odds = np.exp(values - top)
    total = odds.sum(axis=1, keepdims=True)
    return Prediction(odds / total, (top + np.log(total))[:, 0])
