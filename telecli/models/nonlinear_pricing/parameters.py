"""The parameters: their names and ranges, and how a vector of them reaches the kernels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from telecli.data.dates import month_number
from telecli.errors import InputError
from telecli.models.fitting.space import LARGEST_CORRELATION, Parameter, Transform
from telecli.models.nonlinear_pricing.economics import Parameters
from telecli.models.nonlinear_pricing.market import Market

DERIVED = ("alpha_b", "rho_theta")
SMALLEST_SIGMA_NU = 1e-3  # in a search
# Seven parameters move all carriers alike. With about as few periods they can fit the shocks' mean
# exactly, and the likelihood then grows without end as rho_eta falls to its lowest value.
LEAST_PERIODS_FOR_NEGATIVE_RHO = 12
_LAGS = np.arange(1, 12)
_LAG_SHARES = (12 - _LAGS) / 66  # of the pairs of distinct months in a year
_FIELDS = {"lambda": "spend_share"}  # of `Parameters`, where a name is not its own field


def quality_terms(
    months: Sequence[str], carriers: Sequence[str], base_month: str, trend: str
) -> dict[str, np.ndarray]:
    """What each coefficient of mean quality multiplies. The first carrier is the base."""
    terms = {f"eta.{name}": (np.array(carriers) == name)[None, :] for name in carriers[1:]}
    since = np.array([month_number(month) - month_number(base_month) for month in months])
    years = np.array([month[:4] for month in months])
    if trend == "quadratic":
        terms |= {"gamma_1": since[:, None], "gamma_2": since[:, None] ** 2}
    elif trend == "yearly":
        if clash := set(years) & set(carriers):
            cause = f"the carrier `{clash.pop()}` has a year's name. Rename it."
            raise InputError(cause, key="spec.trend")
        other_years = sorted(set(years) - {base_month[:4]})
        terms |= {f"eta.{year}": (years == year)[:, None] for year in other_years}
    return terms


@dataclass(frozen=True)
class Layout:
    parameters: tuple[Parameter, ...]
    quality_names: tuple[str, ...]
    quality_design: np.ndarray  # (T, K, Q): mean quality is this times those parameters

    @classmethod
    def of(cls, terms: dict[str, np.ndarray], market: Market) -> "Layout":
        design = np.zeros((*market.active.shape, len(terms)))
        for position, values in enumerate(terms.values()):
            design[..., position] = values
        nesting = Parameter("sigma_eps", 0.1, 1.0)
        parameters = [Parameter.positive("alpha"), Parameter.positive("b")]
        if market.survey is not None:
            spend_share = Parameter("lambda", 0.0, 1.0, Transform.LOG)
            parameters += [spend_share, nesting, Parameter("c_theta", 0.0, 1.0)]
        else:
            parameters += [Parameter("theta_mean"), Parameter.positive("theta_sd"), nesting]
        lowest_rho = -LARGEST_CORRELATION / max(market.active.shape[1] - 1, 1)
        rho_eta = Parameter("rho_eta", lowest_rho, LARGEST_CORRELATION)
        if len(market.volume) < LEAST_PERIODS_FOR_NEGATIVE_RHO:
            rho_eta = replace(rho_eta, searched=(0.0, LARGEST_CORRELATION))
        parameters += [
            *map(Parameter, terms),
            Parameter.positive("sigma_eta"),
            rho_eta,
            Parameter("sigma_nu", 0.0, np.inf, Transform.SQUARE, (SMALLEST_SIGMA_NU, np.inf)),
        ]
        if market.revenue is not None:
            parameters.append(Parameter.positive("sigma_revenue"))
        return cls(tuple(parameters), tuple(terms), design)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @cached_property
    def is_quality(self) -> np.ndarray:
        return np.isin(self.names, self.quality_names)

    @property
    def derived_names(self) -> tuple[str, ...]:
        return DERIVED if "c_theta" in self.names else ("alpha_b",)

    def named(self, vector: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, vector, strict=True))

    def vector(self, values: dict[str, float]) -> np.ndarray:
        return np.array([values[name] for name in self.names], float)

    def unpack(self, vector: np.ndarray) -> Parameters:
        fields: dict[str, Any] = {
            _FIELDS.get(name, name): value
            for name, value in self.named(vector).items()
            if name not in self.quality_names
        }
        if fields["sigma_nu"] == 0:
            fields["sigma_nu"] = None
        return Parameters(eta_mean=self.quality_design @ vector[self.is_quality], **fields)

    def pack_gradient(self, gradient: Parameters) -> np.ndarray:
        by_quality = np.einsum("tk,tkq->q", np.asarray(gradient.eta_mean), self.quality_design)
        slopes = dict(zip(self.quality_names, by_quality, strict=True))
        for name in set(self.names) - set(slopes):
            slope = getattr(gradient, _FIELDS.get(name, name))
            slopes[name] = 0.0 if slope is None else float(slope)
        return self.vector(slopes)

    def with_derived(self, vector: np.ndarray) -> dict[str, float]:
        values = self.named(vector)
        values["alpha_b"] = values["alpha"] * values["b"]
        if "c_theta" in values:
            values["rho_theta"] = rho_theta(values["c_theta"])
        return values

    def derived_jacobian(self, vector: np.ndarray) -> np.ndarray:
        """Of `with_derived`, by the parameters."""
        values = self.with_derived(vector)
        slopes = {name: {name: 1.0} for name in self.names}
        slopes["alpha_b"] = {"alpha": values["b"], "b": values["alpha"]}
        if "rho_theta" in values:
            slopes["rho_theta"] = {"c_theta": 1 / _mean_slope(values["rho_theta"])}
        return np.array([[row.get(name, 0.0) for name in self.names] for row in slopes.values()])

    def ranges(self) -> list[Parameter]:
        """Of the printed rows, with the scale on which each one's interval is built."""
        by_name = dict(zip(self.names, self.parameters, strict=True))
        # Its estimates are skewed near 1, though the search does well on its own scale.
        by_name["rho_eta"] = Parameter("rho_eta", by_name["rho_eta"].low, 1.0, Transform.ATANH)
        return [*by_name.values(), Parameter.positive("alpha_b"), Parameter("rho_theta", 0.0, 1.0)]


def rho_theta(c_theta: float) -> float:
    """The monthly correlation whose mean over a year's pairs of months is c_theta (footnote 26)."""
    rho = 1.0
    for _ in range(60):  # the mean is convex and rising, so Newton descends to the root
        rho -= float(_LAG_SHARES @ rho**_LAGS - c_theta) / _mean_slope(rho)
    return float(np.clip(rho, 0, 1))


def _mean_slope(rho: float) -> float:
    return float(_LAG_SHARES @ (_LAGS * rho ** (_LAGS - 1)))
