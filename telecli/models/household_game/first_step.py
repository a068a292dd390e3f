"""The kernel estimate of the chance that nobody subscribes: Huang (2013), equation 9."""

import numpy as np

from telecli.checkpoints import Checkpoint
from telecli.engines.kernel_regression import kernel_regression, scott_bandwidth
from telecli.models.household_game.problem import Problem


def _columns(problem: Problem) -> np.ndarray:
    x, z = problem.regressors
    return np.hstack([x[:, 0], x[:, 1], z])


def bandwidth(problem: Problem) -> float:
    if (given := problem.config.estimation.bandwidth) != "scott":
        return float(given)
    columns = _columns(problem).T + 0.0  # adding 0 turns -0 into 0, so that equal means equal bytes
    distinct = {column.tobytes() for column in columns if np.ptp(column) > 0}
    return scott_bandwidth(len(problem.regressors.x), len(distinct))


def first_step(problem: Problem, weights: np.ndarray) -> np.ndarray:
    checkpoint = Checkpoint("first_step")
    if saved := checkpoint.load():
        return saved["values"]
    columns = _columns(problem)
    varies = np.ptp(columns[weights > 0], axis=0) > 0
    centred = columns - np.average(columns, axis=0, weights=weights)
    variance = np.average(centred**2, axis=0, weights=weights)
    # The distance is a mean over all 2K + L columns. Constant ones count, and add nothing.
    unit = np.sqrt(np.where(varies, variance, np.inf) * columns.shape[1]) * bandwidth(problem)
    values = kernel_regression(
        centred / unit,
        problem.households.subscribers == 0,
        weights,
        leave_one_out=problem.config.estimation.leave_one_out,
    )
    if checkpoint.due:
        checkpoint.save({"values": values})
    return values
