"""What a fit says of each household, and the averages of that: Huang (2013), sections 3.3 and 6."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from telecli.data.design import Design
from telecli.models.household_game import economics
from telecli.models.household_game.first_step import bandwidth
from telecli.models.household_game.problem import Problem
from telecli.results import Fit

GRID_POINTS = 121


def regions_at(a: np.ndarray, g: np.ndarray, rho: float) -> economics.Regions:
    found = economics.regions(a, g, np.float64(rho))
    return economics.Regions(*(np.maximum(np.asarray(part), 0) for part in found))


def intra_household_effect(a: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Equation 7: how much likelier a member is to subscribe when the other does. (N, 2)."""
    return ndtr(a + g[:, None]) - ndtr(a)


def effect_summary(a: np.ndarray, g: np.ndarray, shares: np.ndarray) -> dict[str, float]:
    effect = intra_household_effect(a, g)
    mean = shares @ effect.mean(axis=1)
    sd = np.sqrt(shares @ ((effect - mean) ** 2).mean(axis=1))
    return {"mean": mean, "sd": sd, "share_positive": shares @ (g > 0)}


def rate_bounds(regions: economics.Regions, shares: np.ndarray) -> dict[str, float]:
    """Subscribers per member if households never, and always, coordinate on "both"."""
    never = shares @ ((regions.first + regions.second) / 2 + regions.both)
    return {"rate_never": never, "rate_always": never + shares @ regions.multiple}


@dataclass(frozen=True)
class Prediction:
    a: np.ndarray
    g: np.ndarray
    regions: economics.Regions
    coordinated: np.ndarray  # the part of `regions.multiple` that plays "both"
    shares: np.ndarray  # the households' weights, summing to 1

    @classmethod
    def of(cls, problem: Problem, fit: Fit) -> "Prediction":
        a, g = problem.regressors.effects(fit.estimates)
        regions = regions_at(a, g, fit.parameters["rho"])
        if "first_step" in fit.state:
            coordinated = economics.truncated(regions, fit.state["first_step"])
        else:
            coordinated = np.nan_to_num(fit.state["selection"]) * regions.multiple
        return cls(a, g, regions, coordinated, household_shares(problem, fit))

    @property
    def counts(self) -> np.ndarray:
        """(N, 3): the probabilities of 0, 1 and 2 subscribers."""
        return self.regions.counts(self.coordinated)

    @property
    def subscribing(self) -> np.ndarray:
        """(N, 2): each member's probability."""
        alone = np.column_stack([self.regions.first, self.regions.second])
        return alone + (self.regions.both + self.coordinated)[:, None]


def household_shares(problem: Problem, fit: Fit) -> np.ndarray:
    """A bootstrap draw brings its own weights."""
    weights = fit.state.get("weights", problem.households.weights)
    return weights / weights.sum()


def equilibria(problem: Problem, fit: Fit, prediction: Prediction) -> dict[str, float]:
    regions, shares = prediction.regions, prediction.shares
    multiple, bounds = shares @ regions.multiple, rate_bounds(regions, shares)
    observed = shares @ problem.households.subscribers / 2
    values = {
        "multiple": multiple,
        "rate_observed": observed,
        **bounds,
        "coordination": (observed - bounds["rate_never"]) / multiple if multiple else np.nan,
        "selection": fit.state["selection"].item(),
    }
    if (kernel := fit.state.get("first_step")) is None:
        return values
    return values | {
        "bandwidth": bandwidth(problem),
        "truncated_above": shares @ (kernel > regions.none + regions.multiple),
        "truncated_below": shares @ (kernel < regions.none),
    }


def monte_carlo_rows(problem: Problem, fit: Fit) -> dict[str, float]:
    """The derived rows of the paper's Table 1."""
    prediction = Prediction.of(problem, fit)
    summary = effect_summary(prediction.a, prediction.g, prediction.shares)
    found = equilibria(problem, fit, prediction)
    rows = {f"intra_household.{name}": summary[name] for name in ("mean", "sd")}
    kept = ("multiple", "truncated_above", "truncated_below", "bandwidth")
    rows |= {f"equilibria.{name}": found[name] for name in kept if name in found}
    return {name: float(value) for name, value in rows.items()}


def marginal_effects(problem: Problem, fit: Fit, prediction: Prediction) -> dict[str, float]:
    """Of each term on the chance of subscribing, with the other terms held still."""
    (x, z), a, g = problem.regressors, prediction.a, prediction.g[:, None]
    blocks = {
        "direct": (problem.utility.direct, x, a + g * prediction.subscribing[:, ::-1]),
        "interaction": (problem.utility.interaction, z[:, None, :], a + g),
    }
    effects, values = {}, fit.parameters
    for block, (design, matrix, index) in blocks.items():
        coefficients = np.array([values[f"{block}.{term}"] for term in design.names])
        density = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
        for k, term in enumerate(design.names):
            if term == "const":
                continue
            change = coefficients[k] * density
            if is_dummy(matrix[..., k]):
                levels = _same_factor(design, k)
                base = index - matrix[..., levels] @ coefficients[levels]
                change = ndtr(base + coefficients[k]) - ndtr(base)
            effects[f"{block}.{term}"] = prediction.shares @ change.mean(axis=1)
    return effects


def is_dummy(values: np.ndarray) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _same_factor(design: Design, k: int) -> list[int]:
    """The dummies of one category go off together, so that each level is set against the base."""
    factors = [[name for name, _ in parts] for parts in design.parts]
    return [n for n, names in enumerate(factors) if names == factors[k]]


def density_grid(problem: Problem, theta: np.ndarray) -> np.ndarray:
    effect = intra_household_effect(*problem.regressors.effects(theta))
    margin = 0.1 * np.ptp(effect) + 1e-3
    return np.linspace(effect.min() - margin, effect.max() + margin, GRID_POINTS)


def effect_density(
    a: np.ndarray, g: np.ndarray, shares: np.ndarray, grid: np.ndarray
) -> np.ndarray:
    """A Gaussian kernel density with Silverman's bandwidth, on finely binned effects."""
    effect = intra_household_effect(a, g).ravel()
    sd = effect_summary(a, g, shares)["sd"]
    width = max(1.06 * sd * len(effect) ** -0.2, grid[1] - grid[0])
    mass, edges = np.histogram(effect, bins=1000, weights=np.repeat(shares / 2, 2))
    distance = (grid[:, None] - (edges[1:] + edges[:-1]) / 2) / width
    return np.exp(-np.minimum(distance**2, 1000) / 2) @ mass / (width * np.sqrt(2 * np.pi))
