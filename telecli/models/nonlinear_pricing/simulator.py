"""A synthetic market calibrated to the figures that Huang (2007) prints for Taiwan."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from telecli.data.dates import month_label, month_number
from telecli.data.sources import inputs_from
from telecli.errors import InputError, suggestion
from telecli.models.nonlinear_pricing import inversion
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.likelihood import first_guess
from telecli.models.nonlinear_pricing.parameters import DERIVED, with_derived
from telecli.models.nonlinear_pricing.plan_sheet import SECONDS, TIME
from telecli.models.nonlinear_pricing.problem import GRID_HALF_WIDTH, Problem, prepare
from telecli.models.nonlinear_pricing.spec import Config, Simulate
from telecli.models.nonlinear_pricing.tables import TABLES
from telecli.resources import require_memory
from telecli.results import Synthetic

SUBSCRIBERS = {
    "CHT": 3.325e6,
    "TCC": 2.796e6,
    "FET": 1.927e6,
    "KGT": 1.694e6,
    "TAT": 0.795e6,
    "MBT": 0.326e6,
}
REGIONS = {"North": 0.45, "Central": 0.25, "South": 0.30}
REGIONAL = {"TAT": ["South"], "MBT": ["Central"]}
POPULATION, OTHER_RECEIVERS = 22.496e6, 11.41e6
TASTE_MEAN, TASTE_SLOPE, TASTE_SD = -8.15, 0.092, 0.272  # with time in seconds
QUALITIES = {
    "CHT": 0.0,
    "TCC": -0.0274,
    "FET": 0.0198,
    "KGT": -0.2249,
    "TAT": -0.3457,
    "MBT": -0.3242,
}
TABLE_5 = {
    "alpha": 0.0072109,
    "b": 538.6,
    "lambda": 0.5525,
    "sigma_eps": 0.5448,
    "c_theta": 0.8682,
    "gamma_1": -0.0006856,
    "gamma_2": 0.0002937,
    "eta.2000": 0.2486,
    "eta.2001": 0.0696,
    "eta.2003": -0.1087,
    "eta.2004": 0.0125,
    "eta.2005": 0.1350,
    "sigma_eta": 0.1247,
    "rho_eta": -0.0245,
}


def simulate(config: Config, rng: np.random.Generator) -> Synthetic:
    """Draws tariffs and subscribers, then lets the model supply volumes and survey spending."""
    assert config.simulate
    spec, sizes, seconds = config.spec, config.simulate, SECONDS[config.spec.unit]
    if spec.base_carrier not in (None, *SUBSCRIBERS):
        hint = suggestion(str(spec.base_carrier), SUBSCRIBERS)
        raise InputError(
            f"the synthetic market has no such carrier. {hint}", key="spec.base_carrier"
        )
    require_memory(3e4 * sizes.months * sizes.plans, "this many plans", "simulate.plans")
    base = month_number(spec.base_month or f"{spec.survey_year}-06")
    january = 12 * spec.survey_year
    first = int(np.clip(base - sizes.months // 2 + 2, january + 12 - sizes.months, january))
    months = np.arange(first, first + sizes.months)
    scores = np.array(
        [NormalDist().inv_cdf((n + 0.5) / sizes.income_groups) for n in range(sizes.income_groups)]
    )
    tables = {
        "plans": _plans(sizes, months, seconds, rng),
        "usage": _subscribers(months, base, rng),
        "market": pd.DataFrame(
            {
                "month": [month_label(int(month)) for month in months],
                "population": POPULATION,
                "other_receivers": OTHER_RECEIVERS,
            }
        ),
        "coverage": pd.DataFrame(
            [(k, r) for k in SUBSCRIBERS for r in REGIONAL.get(k, REGIONS)],
            columns=["carrier", "region"],
        ),
        "income_groups": _income_groups(scores),
    }
    problem = prepare(config, inputs_from(TABLES, tables))
    truth = _truth(problem, seconds)
    means = TASTE_MEAN - np.log(seconds) + TASTE_SLOPE * scores
    volume, spending = _behaviour(
        problem, truth, np.append(means, np.full(len(means), np.log(TASTE_SD))), rng
    )
    volumes = problem.by_carrier_and_month(volume=volume * POPULATION)
    tables["usage"] = tables["usage"].drop(columns="volume").merge(volumes, on=["month", "carrier"])
    mean, variance = np.repeat(spending.reshape(2, -1), len(REGIONS), axis=1)
    tables["income_groups"] = tables["income_groups"].assign(
        spend_mean=mean, spend_variance=variance
    )
    values = dict(zip((*problem.layout.names, *DERIVED), with_derived(truth)[0], strict=True))
    return Synthetic(tables, values, "They are calibrated to Huang (2007), Tables 5 and 8.")


def draw_eta(parameters: Any, rng: np.random.Generator) -> np.ndarray:
    """Equation 4: equally correlated normal shocks around mean quality."""
    noise, rho = rng.normal(size=parameters.eta_mean.shape), parameters.rho_eta
    common = noise.mean(axis=1, keepdims=True)
    shock = (noise - common) * np.sqrt(1 - rho) + common * np.sqrt(1 + (noise.shape[1] - 1) * rho)
    return parameters.eta_mean + parameters.sigma_eta * shock


def _truth(problem: Problem, seconds: float) -> np.ndarray:
    base = QUALITIES[problem.carriers[0]]
    values = TABLE_5 | {f"eta.{carrier}": quality - base for carrier, quality in QUALITIES.items()}
    values |= {"b": TABLE_5["b"] / seconds} | problem.settings.given
    return np.array([values.get(name, 0.0) for name in problem.layout.names])


def _behaviour(
    problem: Problem, truth: np.ndarray, tastes: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Volume per head, and the survey's moments."""
    centre = tastes[: len(tastes) // 2].mean()
    grid = centre + np.linspace(-GRID_HALF_WIDTH, GRID_HALF_WIDTH, len(problem.market.grid))
    volume = (
        problem.market.subscribers * problem.market.receivers[:, None] * np.exp(centre) / POPULATION
    )
    market, parameters = (
        problem.market._replace(grid=grid, volume=volume),
        problem.layout.unpack(truth),
    )
    menu = inversion.menu_of(parameters, market, inversion.choose_plans(parameters, market))
    root = inversion.solve_delta(
        parameters, market, menu, tastes, first_guess(market, truth[1]).delta
    )
    if not np.asarray(root.converged).all():
        cause = (
            "no delta gives the synthetic subscribers at these values. Choose less extreme ones."
        ) + " Over this many months, start with `gamma_2`." * (len(market.population) > 120)
        raise InputError(cause, key="parameters")
    delta, inverse, survey = np.asarray(root.x), np.asarray(root.extra), market.survey_months
    gap = inversion.spending_gap(tastes, parameters, market, menu, delta[survey], inverse[survey])
    outcomes = Calibration(parameters, market, tastes, delta, draw_eta(parameters, rng)).observed()
    return outcomes.volume, market.spending * np.exp(np.asarray(gap))


def _subscribers(months: np.ndarray, base: int, rng: np.random.Generator) -> pd.DataFrame:
    """Table 8's in the base month, 55% of that 29 months before, and a random walk around it."""
    growth = np.maximum(1.08 - 0.08 * np.exp(-0.065 * (months - base)), 0.3)
    walk = np.cumsum(rng.normal(0, 0.02, (len(months), len(SUBSCRIBERS))), axis=0)
    walk = 0.5 * np.tanh((walk - walk[np.argmin(abs(months - base))]) / 0.5)  # bounded in long runs
    counts = np.round(np.array([*SUBSCRIBERS.values()]) * growth[:, None] * np.exp(walk))
    keys = pd.MultiIndex.from_product(
        [map(month_label, months), SUBSCRIBERS], names=["month", "carrier"]
    )
    return keys.to_frame(index=False).assign(subscribers=counts.ravel(), volume=1.0)


def _plans(
    sizes: Simulate, months: np.ndarray, seconds: float, rng: np.random.Generator
) -> pd.DataFrame:
    """A ladder of plans per carrier. Free calls worth more than the fee would bunch callers."""
    rung = np.linspace(0, 1, sizes.plans) if sizes.plans > 1 else np.array([0.5])
    spells = []
    for position, carrier in enumerate(SUBSCRIBERS):
        start, form = months[0], (np.arange(sizes.plans) + position) % 3
        while start <= months[-1]:
            end = min(start + rng.integers(3, 9) - 1, months[-1])
            fee_level, price_level = rng.lognormal(0, sizes.price_sd, 2)
            fee, price_off = 60 * 15**rung * fee_level, 0.18 * 0.5**rung * price_level * seconds
            price_in = price_off * rng.uniform(0.4, 0.7)
            # Deductions are the more generous form, so that discounts matter as in Table 8.
            free = fee * (rng.uniform(0.5, 0.7) + 0.3 * (form == 2))
            spell = {
                "carrier": carrier,
                "plan": [f"P{n + 1}" for n in range(sizes.plans)],
                "start": month_label(start),
                "end": month_label(end),
                "fee": fee.round(),
                "price_in": price_in.round(4),
                "price_off": price_off.round(4),
                "allowance_in": (form == 0) * 0.1 * free / price_in,
                "allowance_off": (form == 0) * 0.9 * free / price_off,
                "allowance": (form == 1) * free / price_off,
                "deduction": (form == 2) * free,
            }
            spells.append(pd.DataFrame(spell))
            start = end + 1
    return pd.concat(spells, ignore_index=True).round(dict.fromkeys([*TIME, "deduction"], 0))


def _income_groups(scores: np.ndarray) -> pd.DataFrame:
    shares = np.exp(np.outer(scores, [0.3, -0.15, -0.15]))  # the North is richer
    for _ in range(50):  # scale rows and columns in turn, to equal groups and the regions' sizes
        shares *= np.array([*REGIONS.values()]) / shares.sum(axis=0)
        shares /= shares.sum(axis=1, keepdims=True) * len(scores)
    keys = pd.MultiIndex.from_product(
        [range(1, len(scores) + 1), REGIONS], names=["group", "region"]
    )
    income = np.repeat(np.round(950_000 * np.exp(0.6 * scores), -3), len(REGIONS))
    return keys.to_frame(index=False).assign(
        share=shares.ravel(), income=income, spend_mean=1.0, spend_variance=1.0
    )
