"""One group's parameters: those of the two taste shocks, then the coefficients xi."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from telecli.models.fitting.space import Parameter, ParameterSpace

VARIANCES = (1e-4, 400.0)  # that the search keeps to
SHOCKS = (
    Parameter.positive("var_ex_ante", VARIANCES),
    Parameter.positive("var_online", VARIANCES),
    Parameter.correlation("rho"),
)


class Theta(NamedTuple):
    """The parts of a parameter vector, or of anything with the parameters on its last axis."""

    var_ex_ante: Any
    var_online: Any
    rho: Any
    xi: np.ndarray

    @classmethod
    def of(cls, vector: np.ndarray) -> "Theta":
        shocks, xi = np.split(vector, [len(SHOCKS)], axis=-1)
        var_ex_ante, var_online, rho = np.moveaxis(shocks, -1, 0)
        return cls(var_ex_ante, var_online, rho, xi)

    def vector(self) -> np.ndarray:
        return np.array([self.var_ex_ante, self.var_online, self.rho, *self.xi])

    def tastes(self, z: np.ndarray) -> np.ndarray:
        """What the kernels take, (n, 4): the shocks' parameters and z'xi for each row of z."""
        columns = self.var_ex_ante, self.var_online, self.rho, (z * self.xi).sum(axis=1)
        return np.column_stack(np.broadcast_arrays(*columns))


def by_parameter(by_tastes: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Derivatives by `Theta.tastes` (n, 4) as derivatives by the parameters (n, P)."""
    by_shocks, by_index = np.split(by_tastes, [len(SHOCKS)], axis=1)
    return np.hstack([by_shocks, by_index * z])


def search_space(
    names: Sequence[str], z: np.ndarray, held: np.ndarray, free: np.ndarray
) -> ParameterSpace:
    """Each of xi is searched times the size of its term."""
    size = np.sqrt(np.mean(z**2, axis=0))
    scales = Theta(1.0, 1.0, 1.0, np.where(size > 0, size, 1.0)).vector()
    parameters = [*SHOCKS, *map(Parameter, names[len(SHOCKS) :])]
    return ParameterSpace(parameters, held, free, np.diag(scales[free]))
