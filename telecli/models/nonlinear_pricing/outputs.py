"""The tables of a fit: Huang (2007), Tables 1 to 3, 6 and 7, and what its figures show."""

from itertools import permutations

import numpy as np
import pandas as pd

from telecli.engines.covariance import delta_method
from telecli.models.nonlinear_pricing.churn import predicted_churn
from telecli.models.nonlinear_pricing.elasticities import QUANTITIES, elasticities_by_month
from telecli.models.nonlinear_pricing.equilibrium import Calibration, Outcomes
from telecli.models.nonlinear_pricing.figures import fit_figures
from telecli.models.nonlinear_pricing.grid import split_tastes
from telecli.models.nonlinear_pricing.plan_sheet import plan_slots, without_unlimited
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.supply.costs import base_month_costs, costs_table
from telecli.results import Fit, Outputs, Table, statistics_frame


def describe(problem: Problem, fit: Fit) -> Outputs:
    calibration = Calibration.of(problem, fit)
    best = calibration.plans_chosen(problem.market.subscribers)
    outcomes = calibration.at(problem.market.subscribers, best)
    by_month = elasticities_by_month(problem, calibration)
    plan_shares = _plan_shares(problem, outcomes, np.asarray(best))
    effects = _carrier_effects(problem, fit, calibration, outcomes)
    tables = [
        _market_shares(problem, effects),
        _plan_summary(problem),
        *_derived_tables(problem, fit, by_month),
        _of_base_month(problem, "elasticities_by_month", "Elasticities", by_month),
        _of_base_month(problem, "carrier_effects", "Carrier effects", effects, _EFFECTS_NOTE),
        _of_base_month(problem, "plan_shares", "Subscribers by plan", plan_shares),
    ]
    if problem.market.survey is not None:
        churn = _churn(problem, calibration, outcomes)
        tables.append(_of_base_month(problem, "churn", "Churn", churn, _CHURN_NOTE))
    if problem.config.spec.supply:
        tables.append(costs_table(problem, fit, calibration))
    return Outputs(tables, fit_figures(problem, {table.name: table.frame for table in tables}))


def derive(problem: Problem, fit: Fit) -> list[Table]:
    calibration = Calibration.of(problem, fit)
    tables = _derived_tables(problem, fit, elasticities_by_month(problem, calibration))
    if problem.config.spec.supply:
        tables.append(base_month_costs(problem, calibration))
    return tables


_EFFECTS_NOTE = (
    "delta_money is delta / alpha, in money a month. eta is realised quality, its mean included, "
    "and volume_slope is dlog volume / deta. Revenue is the model's, and so is the split of a "
    "quarter's or a year's volume among its months."
)
_CHURN_NOTE = (
    "The share of last month's subscribers who left. As in the paper, carrier preferences are held "
    "fixed here, though the variance of spending in the estimation redraws them every month."
)


def _of_base_month(
    problem: Problem, name: str, title: str, frame: pd.DataFrame, note: str = ""
) -> Table:
    excerpt = frame[frame["month"] == problem.base_month].drop(columns="month")
    return Table(name, f"{title}, {problem.base_month}", frame, note, excerpt=excerpt)


def _derived_tables(problem: Problem, fit: Fit, by_month: pd.DataFrame) -> list[Table]:
    keys = ("price_of", "carrier")
    medians = by_month.groupby(list(keys), sort=False)[list(QUANTITIES)].median().reset_index()
    sizes = "follow subscribers" if problem.config.spec.elasticity_feedback else "are held fixed"
    note = (
        "Medians over months of the response of `carrier` to all money amounts of `price_of`; "
        f"`all` is the industry. Network sizes {sizes}."
    )
    elasticities = Table(
        "elasticities", "Elasticities", medians, note, keys=keys, bootstrapped=QUANTITIES
    )
    return [
        _quality_differences(problem, fit),
        _tastes(problem, fit),
        _derived(problem, fit),
        elasticities,
    ]


def _market_shares(problem: Problem, effects: pd.DataFrame) -> Table:
    amounts = effects[["subscribers", "volume"]]
    shares = amounts / amounts.groupby(effects["month"]).transform("sum")
    frame = shares.groupby(effects["carrier"]).median().loc[problem.carriers].add_prefix("by_")
    served = problem.market.serves.any(axis=0).T
    frame.insert(0, "regions", [";".join(np.array(problem.regions)[row]) for row in served])
    return Table("market_shares", "Market shares", frame.reset_index(), "Medians over months.")


def _plan_summary(problem: Problem) -> Table:
    offers = without_unlimited(problem.offers)
    price_in, price_off = offers["price_in"], offers["price_off"].where(offers["price_off"] > 0)
    discount = (1 - price_in / price_off).mask(price_in == price_off, 0.0)  # both may be blocked
    discount = discount.where(np.isfinite(discount))
    by_year = offers.assign(year=offers["month"].str[:4].astype(int), discount=discount).groupby(
        ["carrier", "year"]
    )
    frame = pd.DataFrame(
        {
            "plans": by_year.size() / by_year["month"].nunique(),
            "discount": by_year["discount"].mean(),
        }
    )
    note = "Means over the year's months. The discount is 1 - price_in / price_off."
    return Table("plan_summary", "Plans and in-network discounts", frame.reset_index(), note)


def _quality_differences(problem: Problem, fit: Fit) -> Table:
    pairs, names = list(permutations(problem.carriers, 2)), np.array(fit.names)
    contrasts = np.zeros((len(pairs), len(names)))
    for row, (carrier, versus) in enumerate(pairs):
        contrasts[row, names == f"eta.{carrier}"] = 1.0
        contrasts[row, names == f"eta.{versus}"] = -1.0
    alpha_b = fit.parameters["alpha_b"]
    difference = contrasts @ fit.estimates / alpha_b
    jacobian = contrasts / alpha_b
    jacobian[:, fit.names.index("alpha_b")] = -difference / alpha_b
    frame = pd.DataFrame(pairs, columns=["carrier", "versus"])
    frame = frame.assign(difference=difference, std_error=delta_method(jacobian, fit.covariance))
    note = f"Using `carrier` rather than `versus`, in money a {problem.config.spec.unit}."
    return Table(
        "quality_differences",
        "Quality differences",
        frame,
        note,
        keys=("carrier", "versus"),
        bootstrapped=("difference",),
    )


def _tastes(problem: Problem, fit: Fit) -> Table:
    groups = problem.groups
    mean, sd = split_tastes(fit.state["tastes"])
    mean_error, log_sd_error = fit.state["taste_errors"].reshape(2, -1)
    frame = pd.DataFrame(
        {
            "group": groups.labels,
            "income": groups.income,
            "spend_mean": groups.spend_mean,
            "spend_sd": np.sqrt(groups.spend_variance),
            "mean": mean,
            "sd": sd,
            "mean_se": mean_error,
            "sd_se": log_sd_error * sd,
        }
    )
    note = "Spending is per person and year; mean and sd are of theta. Survey error is left out."
    if problem.market.survey is None:
        note = "Mean and sd are of theta. Without a survey there is one group, of unknown spending."
    return Table(
        "tastes",
        "Tastes by income group",
        frame,
        note,
        keys=("group",),
        bootstrapped=("mean", "sd"),
    )


def _derived(problem: Problem, fit: Fit) -> Table:
    values, weights = fit.parameters, fit.state["group_shares"].sum(axis=1)
    mean, sd = split_tastes(fit.state["tastes"])
    between = weights @ (mean - weights @ mean) ** 2
    variance = between + weights @ sd**2
    statistics = {
        "theta_variance": variance,
        "theta_variance_income_share": between / variance,
        "theta_sd_money": np.sqrt(variance) / values["alpha_b"],
        "eta_variance": values["sigma_eta"] ** 2,
        "eta_sd_money": values["sigma_eta"] / values["alpha_b"],
        "median_delta_money": np.median(fit.state["delta"][problem.market.active])
        / values["alpha"],
    }
    if problem.market.survey is None:
        del statistics["theta_variance_income_share"]
    note = f"SDs in money are per {problem.config.spec.unit} of use; delta is per month."
    return Table(
        "derived",
        "Derived quantities",
        statistics_frame(statistics),
        note,
        keys=("statistic",),
        bootstrapped=("value",),
    )


def _carrier_effects(
    problem: Problem, fit: Fit, calibration: Calibration, outcomes: Outcomes
) -> pd.DataFrame:
    market = problem.market
    volume = market.volume if market.months_per_period == 1 else outcomes.volume
    return problem.by_carrier_and_month(
        subscribers=market.subscribers,
        volume=volume * market.population[:, None],
        revenue=outcomes.revenue * market.population[:, None],
        delta=calibration.delta,
        delta_money=calibration.delta / calibration.parameters.alpha,
        eta=calibration.eta,
        eta_mean=calibration.parameters.eta_mean,
        volume_slope=fit.state["volume_slope"],
    )


def _plan_shares(problem: Problem, outcomes: Outcomes, best: np.ndarray) -> pd.DataFrame:
    takes_plan = best[..., None] == np.arange(problem.market.tariffs.fee.shape[-1])
    per_head = np.einsum("tkg,tkgp->tkp", outcomes.node_subscribers, takes_plan)
    subscribers = per_head * problem.market.population[:, None, None]
    slots = plan_slots(problem.offers, problem.months, problem.carriers)
    return problem.offers[["month", "carrier", "plan"]].assign(
        subscribers=slots.unpad(subscribers.reshape(slots.shape))
    )


def _churn(problem: Problem, calibration: Calibration, outcomes: Outcomes) -> pd.DataFrame:
    frame = problem.by_carrier_and_month(
        predicted=predicted_churn(problem, calibration, outcomes.surplus)
    )
    frame = frame[frame["month"] != problem.months[0]].reset_index(drop=True)
    if problem.churn is None:
        return frame.assign(observed=np.nan)
    return frame.merge(problem.churn.rename(columns={"churn": "observed"}), how="left")
