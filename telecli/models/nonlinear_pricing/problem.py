"""Checks the tables against each other and the config, and builds the market's arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from telecli.data.collinearity import require_full_rank
from telecli.data.inputs import Inputs
from telecli.errors import InputError, listing, suggestion
from telecli.labels import sorted_labels
from telecli.messages import warn
from telecli.models.nonlinear_pricing import income, plan_sheet
from telecli.models.nonlinear_pricing.inversion import Market
from telecli.models.nonlinear_pricing.parameters import DERIVED, QUALITY, Layout
from telecli.models.nonlinear_pricing.spec import Config
from telecli.models.parameters import ParameterSettings
from telecli.resources import require_memory

GRID_HALF_WIDTH = 2.2
LEAST_HOUSEHOLDS_PER_GROUP = 10


@dataclass(frozen=True)
class Problem:
    config: Config
    months: list[str]
    carriers: list[str]  # the base carrier first
    regions: list[str]
    base_month: str
    offers: pd.DataFrame  # a row per plan and month
    price_index: np.ndarray
    groups: income.Groups
    survey: pd.DataFrame | None
    churn: pd.DataFrame | None
    market: Any  # a Market of NumPy arrays
    layout: Layout
    settings: ParameterSettings

    def by_carrier_and_month(self, **columns: np.ndarray) -> pd.DataFrame:
        """(T, K) arrays as a table of the months in which each carrier operates."""
        month, carrier = np.nonzero(self.market.active)
        keys = {"month": np.array(self.months)[month], "carrier": np.array(self.carriers)[carrier]}
        return pd.DataFrame(
            keys | {name: np.asarray(v)[month, carrier] for name, v in columns.items()}
        )


def prepare(config: Config, inputs: Inputs) -> Problem:
    if ("survey" in inputs) == ("income_groups" in inputs):
        raise InputError("give one of the tables `income_groups` and `survey`.", key="data")
    spec, tables = config.spec, inputs.load()
    usage, coverage = tables["usage"], tables["coverage"]
    spending_table = "survey" if "survey" in inputs else "income_groups"
    months, regions = sorted(set(usage["month"])), sorted_labels(tables[spending_table]["region"])
    _check_ids(inputs, tables, spending_table)
    base_month, carriers = _check_spec(config, inputs, usage, months)
    offers = plan_sheet.plans_by_month(inputs, tables["plans"], usage, spec.unit)
    inputs.check()
    groups = _groups(config, inputs, tables, regions)
    monthly = tables["market"].set_index("month").loc[months]
    covers = pd.crosstab(coverage["region"], coverage["carrier"])
    covers = covers.reindex(index=regions, columns=carriers, fill_value=0).to_numpy(bool)
    _check_subscribers(
        inputs, usage, monthly, pd.Series(groups.shares.sum(axis=0) @ covers, carriers)
    )
    size = len(months) * len(carriers) * config.estimation.grid
    require_memory(size * (4000.0 + 100 * len(regions)), "a grid this fine", "estimation.grid")

    def residential(column: str) -> np.ndarray:
        wide = usage.pivot(index="month", columns="carrier", values=column).loc[months, carriers]
        return wide.fillna(0).to_numpy() * monthly[["residential_share"]].to_numpy()

    subscribers, volume = residential("subscribers"), residential("volume")
    active, population = subscribers > 0, monthly["population"].to_numpy()
    receivers = subscribers.sum(axis=1) + monthly["other_receivers"].to_numpy()
    centre = np.log(volume.sum() / (subscribers.sum(axis=1) @ receivers))
    price_index = monthly["price_index"].to_numpy()
    arrays: dict[str, Any] = {
        "tariffs": plan_sheet.tariff_arrays(offers, months, carriers, price_index, spec.unit),
        "subscribers": subscribers,
        "receivers": receivers,
        "population": population,
        "volume": np.where(active, volume / population[:, None], 1.0),
        "active": active,
        "serves": active[:, None, :] & covers,
        "survey_months": np.flatnonzero([month[:4] == str(spec.survey_year) for month in months]),
        "group_shares": groups.shares,
        "spending": groups.spending,
        "grid": centre + np.linspace(-GRID_HALF_WIDTH, GRID_HALF_WIDTH, config.estimation.grid + 1),
    }
    layout = Layout.of(months, carriers, base_month, carriers[0], spec.trend)
    return Problem(
        config,
        months,
        carriers,
        regions,
        base_month,
        offers,
        price_index,
        groups,
        tables.get("survey"),
        tables.get("churn"),
        Market(**arrays),
        layout,
        _settings(config, layout, active),
    )


def _check_ids(inputs: Inputs, tables: dict[str, pd.DataFrame], spending_table: str) -> None:
    usage, coverage = tables["usage"], tables["coverage"]
    regions = tables[spending_table]["region"]
    inputs.require_known("usage", usage["month"], tables["market"]["month"], "market")
    inputs.require_known("usage", usage["carrier"], coverage["carrier"], "coverage")
    inputs.require_known("coverage", coverage["carrier"], usage["carrier"], "usage")
    inputs.require_known("coverage", coverage["region"], regions, spending_table)
    month = usage["month"].rank(method="dense")
    skips = month - month.sort_values().groupby(usage["carrier"]).shift() > 1
    cause = "the carrier has no row for the month before, though it has earlier ones. Add the row."
    inputs.reject("usage", skips, cause)
    if "churn" in tables:
        inputs.require_known("churn", tables["churn"]["carrier"], usage["carrier"], "usage")
    if unserved := sorted(set(regions) - set(coverage["region"])):
        warn(f"No carrier serves {listing(unserved)}, so nobody there subscribes.")


def _check_spec(
    config: Config, inputs: Inputs, usage: pd.DataFrame, months: list[str]
) -> tuple[str, list[str]]:
    spec = config.spec
    if absent := [m for n in range(1, 13) if (m := f"{spec.survey_year}-{n:02d}") not in months]:
        inputs.reject_key(
            "spec.survey_year",
            f"{inputs['usage'].raw.source} lacks {listing(absent)}. Yearly spending sums all "
            "twelve months of the survey year, so add them or correct the year.",
        )
    if spec.base_month and spec.base_month not in months:
        cause = f"the data run from {months[0]} to {months[-1]}. Choose one of their months."
        inputs.reject_key("spec.base_month", cause)
    carriers = sorted_labels(usage["carrier"])
    base = spec.base_carrier or str(usage.groupby("carrier")["subscribers"].sum().idxmax())
    if base not in carriers:
        inputs.reject_key(
            "spec.base_carrier", f"there is no carrier `{base}`. {suggestion(base, carriers)}"
        )
    return spec.base_month or f"{spec.survey_year}-06", [base, *(k for k in carriers if k != base)]


def _groups(
    config: Config, inputs: Inputs, tables: dict[str, pd.DataFrame], regions: list[str]
) -> income.Groups:
    if "survey" not in tables:
        return income.given_groups(inputs, tables["income_groups"], regions)
    survey, n_groups = tables["survey"], config.spec.income_groups
    groups = income.survey_groups(survey, regions, n_groups)
    varies = groups.spend_variance > 1e-12 * groups.spend_mean**2
    if len(survey) < LEAST_HOUSEHOLDS_PER_GROUP * n_groups or not varies.all():
        raise InputError(
            f"{len(survey):,} households are too few, or spend too alike, to give a variance in "
            f"each of {n_groups} groups. Ask for fewer groups.",
            key="spec.income_groups",
        )
    return groups


def _check_subscribers(
    inputs: Inputs, usage: pd.DataFrame, monthly: pd.DataFrame, reach: pd.Series
) -> None:
    per_head = monthly["residential_share"] / monthly["population"]
    share = usage["subscribers"] * usage["month"].map(per_head)
    if (crowded := share.groupby(usage["month"]).transform("sum") >= 1).any():
        inputs.reject(
            "usage",
            crowded,
            f"subscribers sum to the population or more in {usage['month'][crowded].iloc[0]}. "
            "Check the units, or give `residential_share` in `market`.",
            "subscribers",
        )
    cause = "the carrier has more subscribers than its regions have people. Check `coverage`."
    inputs.reject("usage", ~crowded & (share >= usage["carrier"].map(reach)), cause, "subscribers")
    inputs.check()


def _settings(config: Config, layout: Layout, active: np.ndarray) -> ParameterSettings:
    settings = ParameterSettings.of(config, layout.names, DERIVED)
    layout.check(settings.start, "estimation.start")
    layout.check(settings.fixed, "estimation.fixed")
    layout.check(settings.given, "parameters")
    held = {} if "sigma_nu" in settings.start else {"sigma_nu": 0.0}
    if active.sum(axis=1).max() == 1 and not {"sigma_eps", "rho_eta"} <= set(settings.fixed):
        warn("One carrier says nothing of `sigma_eps` or `rho_eta`, so they are fixed at 1 and 0.")
        held |= {"sigma_eps": 1.0, "rho_eta": 0.0}
    settings = settings._replace(fixed=held | settings.fixed)
    free = settings.free[QUALITY]
    names = [name for name, is_free in zip(layout.names[QUALITY], free, strict=True) if is_free]
    require_full_rank(layout.quality_design[active][:, free], names, "spec.trend")
    if active.sum() <= settings.free.sum():
        cause = f"{active.sum()} carrier-months cannot identify {settings.free.sum()} parameters."
        raise InputError(f"{cause} Add months, or fix parameters.", key="estimation.fixed")
    return settings
