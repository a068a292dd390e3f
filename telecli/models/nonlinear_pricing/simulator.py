"""Synthetic tables. The config's `spec.unit` chooses between calls and data, and they hold a
survey if it gives a `spec.survey_year`."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pandas as pd

from telecli.data.dates import month_label, month_number
from telecli.data.sources import inputs_from
from telecli.engines.ahead import compiling_ahead
from telecli.errors import InputError, suggestion
from telecli.messages import collect_warnings
from telecli.models.nonlinear_pricing import inversion
from telecli.models.nonlinear_pricing.compiling import Placeholders
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.grid import HALF_WIDTH
from telecli.models.nonlinear_pricing.likelihood import first_guess
from telecli.models.nonlinear_pricing.market import Market
from telecli.models.nonlinear_pricing.periods import Period
from telecli.models.nonlinear_pricing.problem import Problem, prepare
from telecli.models.nonlinear_pricing.shocks import redrawn
from telecli.models.nonlinear_pricing.spec import Config, Simulate, Spec
from telecli.models.nonlinear_pricing.spending import Spending
from telecli.models.nonlinear_pricing.synthetic import calls, data
from telecli.models.nonlinear_pricing.synthetic.design import Design
from telecli.models.nonlinear_pricing.tables import TABLES
from telecli.models.nonlinear_pricing.units import is_data, sizes_in
from telecli.resources import require_memory
from telecli.results import Synthetic

LONG_RUN = 120  # months, beyond which a quadratic trend reaches extreme values


def simulate(config: Config, rng: np.random.Generator) -> Synthetic:
    """Draws tariffs and subscribers, then lets the model supply volumes, revenue and spending."""
    assert config.simulate
    spec, sizes = config.spec, config.simulate
    design = data.DESIGN if is_data(spec.unit) else calls.DESIGN
    if spec.base_carrier not in (None, *design.subscribers):
        cause = "the synthetic market has no such carrier."
        hint = suggestion(str(spec.base_carrier), design.subscribers)
        raise InputError(f"{cause} {hint}", key="spec.base_carrier")
    require_memory(3e4 * sizes.months * sizes.plans, "this many plans", "simulate.plans")
    unit = sizes_in(design.unit)[spec.unit]
    scores = np.array(
        [NormalDist().inv_cdf((n + 0.5) / sizes.income_groups) for n in range(sizes.income_groups)]
    )
    tables = _given_tables(design, spec, sizes, unit, scores, rng)
    with collect_warnings(muted=True):  # they would concern the placeholders
        problem = prepare(config, inputs_from(TABLES, tables))
    truth = _truth(design, problem, unit)
    if spec.survey_year:
        means = design.taste_mean - np.log(unit) + design.taste_slope * scores
        tastes = np.append(means, np.full(len(means), np.log(design.taste_sd)))
    else:
        tastes = np.array([truth["theta_mean"], np.log(truth["theta_sd"])])
    vector = problem.layout.vector(truth)
    market = _behaviour(problem, vector, tastes, rng)

    carrier = pd.Index(problem.carriers).get_indexer(tables["usage"]["carrier"])
    cell = pd.Index(problem.periods).get_indexer(tables["usage"][sizes.period]), carrier
    tables["usage"]["volume"] = market.volume[cell] * design.totals["population"]
    if market.revenue is not None:
        tables["usage"]["revenue"] = market.revenue.amount[cell] * design.totals["population"]
    if market.survey is not None:
        mean, variance = np.repeat(
            market.survey.spending.reshape(2, -1), len(design.regions), axis=1
        )
        tables["income_groups"] = tables["income_groups"].assign(
            spend_mean=mean, spend_variance=variance
        )
    return Synthetic(tables, problem.layout.with_derived(vector), design.note)


def _given_tables(
    design: Design,
    spec: Spec,
    sizes: Simulate,
    unit: float,
    scores: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, pd.DataFrame]:
    """All the tables, with placeholders for what the model supplies."""
    period = Period(sizes.period)
    default_month = f"{spec.survey_year}-06" if spec.survey_year else design.base_month
    base = month_number(spec.base_month or default_month)
    months = _months(spec, sizes, base)
    labels = [period.label(month_label(int(month))) for month in months[:: period.months]]
    plans = design.plans(sizes, months, unit, rng)
    subscribers = _subscribers(design, months - base, rng)
    subscribers = subscribers.reshape(len(labels), period.months, -1).mean(axis=1).round()
    receivers = np.ones((len(labels), 1))
    if not is_data(design.unit):
        receivers = subscribers.sum(axis=1, keepdims=True) + design.totals["other_receivers"]
    if_free = period.months * subscribers * receivers * np.exp(design.taste_mean) / unit
    keys = pd.MultiIndex.from_product([labels, design.subscribers], names=[period.value, "carrier"])
    usage = keys.to_frame(index=False).assign(
        subscribers=subscribers.ravel(), volume=if_free.ravel()
    )
    with_revenue = spec.survey_year is None if spec.fit_revenue is None else spec.fit_revenue
    tables = {
        "plans": plans,
        "usage": usage.assign(revenue=1.0) if with_revenue else usage,
        "market": pd.DataFrame({period.value: labels, **design.totals}),
    }
    if design.regional:
        served = [
            (k, r) for k in design.subscribers for r in design.regional.get(k, design.regions)
        ]
        tables["coverage"] = pd.DataFrame(served, columns=["carrier", "region"])
        if not spec.survey_year:
            tables["coverage"]["share"] = tables["coverage"]["region"].map(design.regions)
    if spec.survey_year:
        tables["income_groups"] = _income_groups(design, scores)
    return tables


def _months(spec: Spec, sizes: Simulate, base: int) -> np.ndarray:
    """Whole periods around the base month, which cover the survey's year."""
    length = Period(sizes.period).months
    if sizes.months % length:
        cause = f"a {sizes.period} has {length} months. Give a multiple of that."
        raise InputError(cause, key="simulate.months")
    first = base - sizes.months // 2 + 2
    if spec.survey_year:
        january = 12 * spec.survey_year
        first = int(np.clip(first, january + 12 - sizes.months, january))
    first = length * round(first / length)
    return np.arange(first, first + sizes.months)


def _truth(design: Design, problem: Problem, unit: float) -> dict[str, float]:
    base = design.qualities[problem.carriers[0]]
    values = dict.fromkeys(problem.layout.names, 0.0) | design.truth
    values |= {f"eta.{carrier}": quality - base for carrier, quality in design.qualities.items()}
    values["b"] /= unit
    values["theta_mean"] = design.taste_mean - np.log(unit)
    values["theta_sd"] = np.hypot(design.taste_sd, design.taste_slope)
    return values | problem.settings.given


def _behaviour(
    problem: Problem, truth: np.ndarray, tastes: np.ndarray, rng: np.random.Generator
) -> Market:
    """The market with its volumes, revenue and survey moments."""
    means, _ = np.split(tastes, 2)
    market, centre = problem.market, means.mean()
    half_width = HALF_WIDTH * ((len(market.grid) - 1) / problem.config.estimation.grid)
    if_free = market.subscribers * market.receivers[:, None] * np.exp(centre)
    market = market._replace(
        grid=centre + np.linspace(-half_width, half_width, len(market.grid)),
        volume=market.period_totals(if_free / market.population[:, None]),
    )
    parameters = problem.layout.unpack(truth)
    guess = first_guess(market, parameters.b)
    calibration = Calibration(parameters, market, tastes, guess.delta, guess.eta)
    kernels = Placeholders(calibration)
    with compiling_ahead(
        *kernels.for_menus(), *kernels.for_shares_and_spending(), *kernels.for_outcomes()
    ):
        menu = calibration.menu(market.subscribers)
    arrays, people = market.without_tariffs(), market.people_at_nodes(tastes)
    root = inversion.solve_delta(parameters.sigma_eps, arrays, menu.surplus, people, guess.delta)
    if not np.asarray(root.converged).all():
        cause = (
            "no delta gives the synthetic subscribers at these values. Choose less extreme ones."
        )
        if len(market.population) > LONG_RUN:
            cause += " Over this many months, start with `gamma_2`."
        raise InputError(cause, key="parameters")
    delta = np.asarray(root.delta)
    drawn, _ = redrawn(replace(calibration, delta=delta), rng)
    if (survey := market.survey) is None:
        return drawn
    spending = Spending(parameters, market, arrays, menu)
    gap = spending.gap(tastes, spending.regions(tastes, delta)).value.ravel()
    return drawn._replace(survey=survey._replace(spending=survey.spending * np.exp(gap)))


def _subscribers(design: Design, since_base: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(T, K): a random walk around the design's path, which it meets in the base month."""
    walk = np.cumsum(rng.normal(0, 0.02, (len(since_base), len(design.subscribers))), axis=0)
    walk -= walk[np.argmin(abs(since_base))]
    walk = design.widest_walk * np.tanh(walk / design.widest_walk)
    path = np.array([*design.subscribers.values()]) * design.growth(since_base)[:, None]
    return path * np.exp(walk)


def _income_groups(design: Design, scores: np.ndarray) -> pd.DataFrame:
    shares = np.exp(np.outer(scores, design.income_tilt))
    for _ in range(50):  # scale rows and columns in turn, to equal groups and the regions' sizes
        shares *= np.array([*design.regions.values()]) / shares.sum(axis=0)
        shares /= shares.sum(axis=1, keepdims=True) * len(scores)
    keys = pd.MultiIndex.from_product(
        [range(1, len(scores) + 1), design.regions], names=["group", "region"]
    )
    income = np.round(design.median_income * np.exp(0.6 * scores), -3)
    return keys.to_frame(index=False).assign(
        share=shares.ravel(),
        income=np.repeat(income, len(design.regions)),
        spend_mean=1.0,
        spend_variance=1.0,
    )
