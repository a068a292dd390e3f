"""The linear part of the moments on a set of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from telecli.data.collinearity import collinear_sets, column_norms, orthonormal_basis
from telecli.models.blp.gmm.absorption import absorb
from telecli.models.blp.pricing.demand import Demand


class Equation(NamedTuple):
    """outcome = x b + effects + error, with the error orthogonal to the instruments."""

    side: str
    parameters: slice
    x: np.ndarray
    exogenous: np.ndarray  # the columns of x that instrument themselves
    excluded: np.ndarray
    given: tuple[str, ...]  # names the first excluded instruments; the rest were built
    effects: tuple[np.ndarray, ...]

    def columns(self, rows: np.ndarray) -> np.ndarray:
        """The regressors and then the excluded instruments."""
        return np.hstack([self.x, self.excluded]).take(rows, axis=0)


class Moments(NamedTuple):
    """An equation on a sample's rows, with its effects absorbed."""

    parameters: slice
    x: np.ndarray
    z: np.ndarray  # the instruments, turned so that Z'Z / N = I: the first step's weight is I
    effects: tuple[np.ndarray, ...]
    n_included: int  # the first columns of z span the exogenous regressors
    unknown: np.ndarray  # columns of x that these rows cannot tell from the others

    @classmethod
    def of(cls, equation: Equation, free: np.ndarray, rows: np.ndarray) -> "Moments":
        effects, width = tuple(group[rows] for group in equation.effects), equation.x.shape[1]
        raw = equation.columns(rows)
        columns, sizes = absorb(raw, effects), column_norms(raw)

        def independent(among: np.ndarray) -> np.ndarray:
            found = collinear_sets(columns.take(among, axis=1), sizes[among])
            return np.delete(among, [members[-1] for members in found])

        estimated = np.flatnonzero(free[equation.parameters])
        unknown = np.setdiff1d(estimated, independent(estimated))
        kept = independent(np.r_[np.flatnonzero(equation.exogenous), width : raw.shape[1]])
        z = orthonormal_basis(columns.take(kept, axis=1)) * np.sqrt(len(rows))
        included = int((kept < width).sum())
        return cls(equation.parameters, columns[:, :width], z, effects, included, unknown)

    @property
    def n_absorbed(self) -> int:
        """The sets of effects share one constant."""
        return 1 + sum(len(np.unique(group)) - 1 for group in self.effects) if self.effects else 0

    def absorbed(self, column: np.ndarray) -> np.ndarray:
        return absorb(column[:, None], self.effects)[:, 0]

    def residuals(self, outcome: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self.absorbed(outcome) - self.x @ values[self.parameters]


@dataclass(frozen=True)
class Sample:
    rows: np.ndarray
    cluster: np.ndarray | None
    equations: tuple[Moments, ...]
    free: np.ndarray  # what these moments estimate
    dropped: np.ndarray  # free in the config, but without variation in these rows
    surveyed: np.ndarray  # the observed value of each survey moment

    @classmethod
    def of(
        cls,
        demand: Demand,
        equations: Sequence[Equation],
        free: np.ndarray,
        rows: np.ndarray,
        cluster: np.ndarray | None,
        surveyed: np.ndarray,
    ) -> "Sample":
        layout = demand.layout
        moments = tuple(Moments.of(equation, free, rows) for equation in equations)
        free = free & layout.marks(layout.nonlinear, *(part.parameters for part in moments))
        dropped = np.zeros(len(free), bool)
        for part in moments:
            dropped[part.parameters][part.unknown] = True
        flat = [members[-1] for members in collinear_sets(demand.x2[rows])]
        dropped[layout.tastes] = np.isin(layout.term, flat)
        dropped[layout.rho] = layout.nest_rho @ demand.nests[rows].sum(axis=0) == 0
        return cls(rows, cluster, moments, free & ~dropped, free & dropped, surveyed)

    @property
    def n_instruments(self) -> int:
        return sum(part.z.shape[1] for part in self.equations)

    @property
    def n_moments(self) -> int:
        return self.n_instruments + len(self.surveyed)

    def shortage(self) -> str:
        """Why there are too few instruments; empty if there are enough."""
        if self.n_moments < self.free.sum():
            surveyed = f" and {len(self.surveyed)} micro moments" if len(self.surveyed) else ""
            return (
                f"there are {self.n_instruments} instruments, counting the exogenous terms"
                f"{surveyed}, for {self.free.sum()} parameters."
            )
        for side, part in zip(("demand", "supply"), self.equations, strict=False):
            instruments, parameters = part.z.shape[1], self.free[part.parameters].sum()
            if instruments < parameters:
                return (
                    f"there are {instruments} {side} instruments, counting the exogenous terms, "
                    f"for {parameters} {side} parameters."
                )
            if instruments + part.n_absorbed >= len(self.rows):
                effects = f" and {part.n_absorbed} absorbed effects" if part.effects else ""
                return (
                    f"there are only {len(self.rows)} rows for {instruments} instruments{effects}."
                )
        return ""
