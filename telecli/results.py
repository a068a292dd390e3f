"""The plain objects that models hand up: a fit, tables and figure descriptions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

Z_95 = 1.959963984540054
# A table's errors and intervals are those of the first of these that it has.
ESTIMATE_COLUMNS = ("estimate", "change", "difference", "surplus_change")


def interval_columns(estimate: Any, std_error: Any) -> dict[str, np.ndarray]:
    """The four columns that describe an estimate, with a normal 95% interval."""
    estimate, std_error = np.asarray(estimate, float), np.asarray(std_error, float)
    return {
        "estimate": estimate,
        "std_error": std_error,
        "ci_low": estimate - Z_95 * std_error,
        "ci_high": estimate + Z_95 * std_error,
    }


@dataclass(frozen=True)
class Fit:
    """A model at one parameter vector. Everything here is stored in the run folder."""

    names: tuple[str, ...]
    estimates: np.ndarray
    covariance: np.ndarray  # NaN in the row and column of a parameter with no standard error
    objective: float
    n_obs: int
    n_free: int  # parameters searched over, for likelihood-ratio tests and information criteria
    error_kind: str  # how the standard errors were made, or why there are none
    objective_kind: str = "log-likelihood"  # only this exact text allows likelihood-ratio tests
    failure: str = ""  # why the fit did not converge, and what to change
    notes: tuple[str, ...] = ()  # printed under the table of estimates
    intervals: np.ndarray | None = None  # (P, 2), when they are not the normal ones
    statistics: dict[str, float] = field(default_factory=dict)  # extra rows for Monte Carlo
    state: dict[str, np.ndarray] = field(default_factory=dict)  # for scenarios and the bootstrap

    @property
    def converged(self) -> bool:
        return not self.failure

    @property
    def is_posterior(self) -> bool:
        """Run folders say so only in their words on the errors."""
        return "posterior" in self.error_kind.lower()

    @property
    def std_errors(self) -> np.ndarray:
        variances = np.diag(self.covariance)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.names, map(float, self.estimates), strict=True))

    def table(self) -> pd.DataFrame:
        columns = interval_columns(self.estimates, self.std_errors)
        if self.intervals is not None:
            columns["ci_low"], columns["ci_high"] = self.intervals.T
        return pd.DataFrame({"parameter": list(self.names), **columns})


@dataclass(frozen=True)
class Table:
    name: str  # the file's name
    title: str
    frame: pd.DataFrame
    note: str = ""  # units and caveats
    show: bool = False  # also print it at the terminal
    excerpt: pd.DataFrame | None = None  # what people see of a long table; the CSV holds it all
    keys: tuple[str, ...] = ()  # the columns that identify a row
    bootstrapped: tuple[str, ...] = ()  # the columns that `bootstrap` puts intervals on


def statistics_frame(values: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame({"statistic": list(values), "value": np.array([*values.values()], float)})


@dataclass(frozen=True)
class Series:
    """One set of marks. Text in `x` makes a labelled axis, in order of appearance."""

    x: Any
    y: Any
    label: str = ""
    kind: Literal["line", "dashed", "step", "points", "bars"] = "line"
    bands: Sequence[tuple[Any, Any]] = ()  # (low, high) pairs; error bars on points and bars
    colour: int | None = None  # series with the same number share a colour


@dataclass(frozen=True)
class Panel:
    series: Sequence[Series]
    x_label: str
    y_label: str
    title: str = ""
    reference: float | None = None  # the height of a horizontal guide line
    log_y: bool = False
    sideways: bool = False  # one series of named bars with one band, drawn across


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    panels: Sequence[Panel]


def series_by(frame: pd.DataFrame, group: str, x: str, y: str, **style: Any) -> list[Series]:
    """One series for each value of `group`."""
    groups = frame.groupby(group, sort=False, observed=True)
    return [Series(rows[x], rows[y], str(label), **style) for label, rows in groups]


@dataclass(frozen=True)
class Outputs:
    """What a fit or a scenario shows."""

    tables: Sequence[Table]
    figures: Sequence[Figure] = ()
    failure: str = ""  # why an equilibrium was not found
    caveat: str = ""  # for the tables that a workflow adds to these


@dataclass(frozen=True)
class Synthetic:
    """Simulated input tables, and the values that an estimator should find in them."""

    tables: dict[str, pd.DataFrame]
    truth: dict[str, float]
    note: str = ""
