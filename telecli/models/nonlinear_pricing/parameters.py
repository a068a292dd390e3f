"""The parameter vector: its names and limits, and the coordinates that the search moves in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from telecli.data.dates import month_number
from telecli.errors import Fault, InputError
from telecli.models.nonlinear_pricing.economics import Parameters

DERIVED = ("alpha_b", "rho_theta")
QUALITY = slice(5, -3)
_IN_LOGS = ("alpha", "b", "lambda", "sigma_eta")
_LAGS = np.arange(1, 12)
_LAG_SHARES = (12 - _LAGS) / 66  # of the pairs of distinct months in a year
_SMALLEST_SIGMA_NU = 1e-3


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    quality_design: np.ndarray  # (T, K, Q): mean quality is this times the QUALITY parameters

    @classmethod
    def of(
        cls,
        months: Sequence[str],
        carriers: Sequence[str],
        base_month: str,
        base_carrier: str,
        trend: str,
    ) -> "Layout":
        terms = {
            f"eta.{k}": (np.array(carriers) == k)[None, :] for k in carriers if k != base_carrier
        }
        since = np.array([month_number(month) - month_number(base_month) for month in months])
        years = np.array([month[:4] for month in months])
        if trend == "quadratic":
            terms |= {"gamma_1": since[:, None], "gamma_2": since[:, None] ** 2}
        elif trend == "yearly":
            if clash := set(years) & set(carriers):
                cause = f"the carrier `{clash.pop()}` has a year's name. Rename it."
                raise InputError(cause, key="spec.trend")
            terms |= {
                f"eta.{y}": (years == y)[:, None] for y in np.unique(years) if y != base_month[:4]
            }
        design = np.zeros((len(months), len(carriers), len(terms)))
        for position, values in enumerate(terms.values()):
            design[..., position] = values
        names = (
            "alpha",
            "b",
            "lambda",
            "sigma_eps",
            "c_theta",
            *terms,
            "sigma_eta",
            "rho_eta",
            "sigma_nu",
        )
        return cls(names, design)

    def unpack(self, vector: np.ndarray) -> Parameters:
        sigma_nu = vector[-1] if vector[-1] > 0 else None
        fields: Any = (*vector[:5], self.quality_design @ vector[QUALITY], *vector[-3:-1], sigma_nu)
        return Parameters(*fields)

    def pack_gradient(self, gradient: Parameters) -> np.ndarray:
        quality = np.einsum("tk,tkq->q", np.asarray(gradient.eta_mean), self.quality_design)
        sigma_nu = 0.0 if gradient.sigma_nu is None else gradient.sigma_nu
        return np.array(
            [*map(float, gradient[:5]), *quality, *map(float, (*gradient[6:8], sigma_nu))]
        )

    def limits(self) -> dict[str, tuple[float, float]]:
        lowest_rho = -1 / max(self.quality_design.shape[1] - 1, 1)
        return dict.fromkeys(("alpha", "b", "sigma_eta"), (1e-100, np.inf)) | {
            "lambda": (1e-100, 1.0),
            "sigma_eps": (0.1, 1.0),
            "c_theta": (0.0, 1.0),
            "rho_eta": (0.999 * lowest_rho, 0.999),
            "sigma_nu": (0.0, np.inf),
        }

    def check(self, values: dict[str, float], key: str) -> None:
        faults = [
            Fault(
                f"the value is {values[name]:g}, but it must be {_in_words(low, high)}.",
                f"{key}.{name}",
            )
            for name, (low, high) in self.limits().items()
            if name in values and not low <= values[name] <= high
        ]
        if faults:
            raise InputError(faults)

    def to_search(self, vector: np.ndarray) -> np.ndarray:
        """Logs for scales, and sigma_nu squared, in which the likelihood is not flat at 0."""
        point = np.array(vector, float)
        point[self._in_logs], point[-1] = np.log(point[self._in_logs]), point[-1] ** 2
        return point

    def from_search(self, point: np.ndarray) -> np.ndarray:
        vector = np.array(point, float)
        vector[self._in_logs], vector[-1] = np.exp(vector[self._in_logs]), np.sqrt(vector[-1])
        return vector

    def slopes(self, vector: np.ndarray) -> np.ndarray:
        """Derivatives of the parameters by their search coordinates."""
        slopes = np.where(self._in_logs, vector, 1.0)
        slopes[-1] = 0.5 / vector[-1] if vector[-1] > 0 else 0.0
        return slopes

    def search_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        limits = self.limits() | {"sigma_nu": (_SMALLEST_SIGMA_NU, np.inf)}
        lower, upper = np.array([limits.get(name, (-np.inf, np.inf)) for name in self.names]).T
        return self.to_search(lower), self.to_search(upper)

    @property
    def _in_logs(self) -> np.ndarray:
        return np.isin(self.names, _IN_LOGS)


def _in_words(low: float, high: float) -> str:
    floor = "above 0" if 0 < low < 1e-50 else f"at least {low:.4g}"
    return floor + (f" and at most {high:.4g}" if np.isfinite(high) else "")


def rho_theta(c_theta: float) -> float:
    """The monthly correlation whose mean over a year's pairs of months is c_theta (footnote 26)."""
    rho = 1.0
    for _ in range(60):  # the mean is convex and rising, so Newton descends to the root
        rho -= float(_LAG_SHARES @ rho**_LAGS - c_theta) / _mean_slope(rho)
    return float(np.clip(rho, 0, 1))


def _mean_slope(rho: float) -> float:
    return float(_LAG_SHARES @ (_LAGS * rho ** (_LAGS - 1)))


def with_derived(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vector followed by DERIVED, and the Jacobian of that."""
    alpha, b, rho = vector[0], vector[1], rho_theta(vector[4])
    jacobian = np.eye(len(vector) + 2, len(vector))
    jacobian[-2, :2], jacobian[-1, 4] = (b, alpha), 1 / _mean_slope(rho)
    return np.append(vector, [alpha * b, rho]), jacobian
