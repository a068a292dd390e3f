"""The linear part of the moments on a set of rows, and whether it identifies the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from telecli.data.collinearity import collinear_sets, require_full_rank
from telecli.errors import InputError, listing
from telecli.models.blp.gmm.absorption import absorb
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.spec import Config


class Equation(NamedTuple):
    """outcome = x b + effects + error, with the error orthogonal to the instruments."""

    side: str
    parameters: slice
    x: np.ndarray
    exogenous: np.ndarray  # the columns of x that instrument themselves
    excluded: np.ndarray
    given: tuple[str, ...]  # names the first excluded instruments; the rest were built
    effects: tuple[np.ndarray, ...]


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
        raw = np.column_stack([equation.x[rows], equation.excluded[rows]])
        columns, sizes = absorb(raw, effects), np.linalg.norm(raw, axis=0)

        def independent(among: np.ndarray) -> np.ndarray:
            found = collinear_sets(columns[:, among], sizes[among])
            return np.delete(among, [members[-1] for members in found])

        estimated = np.flatnonzero(free[equation.parameters])
        unknown = np.setdiff1d(estimated, independent(estimated))
        kept = independent(np.r_[np.flatnonzero(equation.exogenous), width : raw.shape[1]])
        z = np.linalg.qr(columns[:, kept])[0] * np.sqrt(len(rows))
        included = int((kept < width).sum())
        return cls(equation.parameters, columns[:, :width], z, effects, included, unknown)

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

    @classmethod
    def of(
        cls,
        demand: Demand,
        equations: Sequence[Equation],
        free: np.ndarray,
        rows: np.ndarray,
        cluster: np.ndarray | None,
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
        return cls(rows, cluster, moments, free & ~dropped, free & dropped)

    @property
    def n_moments(self) -> int:
        return sum(part.z.shape[1] for part in self.equations)

    def shortage(self) -> str:
        """Why there are too few instruments; empty if there are enough."""
        counts = [("", self.n_moments, self.free.sum())]
        counts += [
            (f"{side} ", part.z.shape[1], self.free[part.parameters].sum())
            for side, part in zip(("demand", "supply"), self.equations, strict=False)
        ]
        for side, instruments, parameters in counts:
            if instruments < parameters:
                return (
                    f"there are {instruments} {side}instruments, counting the exogenous terms, for "
                    f"{parameters} {side}parameters."
                )
        for part in self.equations:
            absorbed = sum(len(np.unique(group)) - 1 for group in part.effects) + bool(part.effects)
            if (size := part.z.shape[1]) + absorbed >= len(self.rows):
                effects = f" and {absorbed} absorbed effects" * bool(absorbed)
                return f"there are only {len(self.rows)} rows for {size} instruments{effects}."
        return ""


def check_identification(
    config: Config, demand: Demand, equations: Sequence[Equation], free: np.ndarray, sample: Sample
) -> None:
    for equation, design in zip(equations, (demand.linear, demand.costs), strict=False):
        _check_columns(
            equation, design.names, design.formula.key, free[equation.parameters], sample.rows
        )
    if shortage := sample.shortage():
        raise InputError(
            f"the model is not identified: {shortage} Add demand_instruments columns, have some "
            "built (`build: differentiation`), or fix parameters.",
            key="spec.instruments",
        )
    for part in sample.equations:
        estimated = np.flatnonzero(sample.free[part.parameters])
        x, names = part.x[:, estimated], demand.layout.names[part.parameters]
        sizes = np.linalg.norm(x, axis=0) * np.sqrt(len(x))
        for members in collinear_sets(part.z.T @ x, sizes):
            terms = listing(names[estimated[n]] for n in members)
            cause = f"the instruments say nothing about {terms}. Add one that moves it."
            raise InputError(cause, key="spec.instruments")
    options = config.estimation
    if sample.cluster is not None:
        clusters = len(np.unique(sample.cluster))
        needed = sample.n_moments if options.steps == 2 or options.initial_update else 1
        if clusters <= needed:
            raise InputError(
                f"there are {clusters} cluster(s), and more than {needed} are needed. Cluster more "
                "finely, or use `estimation.steps: 1`, whose weight matrix needs none.",
                key="spec.cluster",
            )


def _check_columns(
    equation: Equation, names: Sequence[str], key: str, free: np.ndarray, rows: np.ndarray
) -> None:
    width = equation.x.shape[1]
    raw = np.column_stack([equation.x, equation.excluded[:, : len(equation.given)]])[rows]
    effects = [group[rows] for group in equation.effects]
    columns, sizes = absorb(raw, effects), np.linalg.norm(raw, axis=0)
    labels = np.array([*names, *equation.given])
    instruments = np.r_[np.flatnonzero(equation.exogenous & free), width : len(labels)]
    checks = ((np.flatnonzero(free), key), (instruments, f"spec.instruments.{equation.side}"))
    for among, place in checks:
        try:
            require_full_rank(columns[:, among], list(labels[among]), place, sizes[among])
        except InputError as error:
            after = "with the effects of `spec.absorb` taken out, " * bool(equation.effects)
            raise InputError(after + error.faults[0].message, key=place) from None
