"""From the config and its tables to the market's arrays."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.collinearity import require_full_rank
from telecli.data.inputs import Inputs
from telecli.data.lineage import Lineage
from telecli.errors import InputError, listing
from telecli.labels import sorted_labels
from telecli.messages import warn
from telecli.models.fitting.space import Parameter
from telecli.models.nonlinear_pricing import checks, income, plan_sheet, reading, scales
from telecli.models.nonlinear_pricing.grid import first_grid
from telecli.models.nonlinear_pricing.market import Market, Revenue, Survey
from telecli.models.nonlinear_pricing.parameters import Layout, quality_terms
from telecli.models.nonlinear_pricing.periods import (
    Period,
    by_month,
    period_of,
    warn_if_not_monthly,
)
from telecli.models.nonlinear_pricing.spec import Config, Spec
from telecli.models.nonlinear_pricing.units import is_data
from telecli.models.parameters import ParameterSettings
from telecli.resources import require_memory

LEAST_HOUSEHOLDS_PER_GROUP = 10


@dataclass(frozen=True)
class Problem:
    config: Config
    period: Period  # of `usage`
    months: list[str]
    carriers: list[str]  # the base carrier first
    regions: list[str]
    base_month: str
    offers: pd.DataFrame  # a row per plan and month
    lineage: Lineage  # of the plan sheet's columns
    one_price: bool  # the sheet gives `price`, which `offers` also holds as the two prices
    price_index: np.ndarray
    groups: income.Groups
    survey: pd.DataFrame | None  # households
    churn: pd.DataFrame | None
    market: Market  # of NumPy arrays
    layout: Layout
    settings: ParameterSettings

    @property
    def periods(self) -> list[str]:
        return [self.period.label(month) for month in self.months[:: self.period.months]]

    @property
    def is_papers_kind(self) -> bool:
        """Calls with a survey. Its search keeps the path that users' estimates came from."""
        return self.market.survey is not None and not is_data(self.config.spec.unit)

    def by_carrier_and_month(self, **columns: np.ndarray) -> pd.DataFrame:
        """(T, K) arrays as a table of the months in which each carrier operates."""
        month, carrier = np.nonzero(self.market.active)
        keys = {"month": np.array(self.months)[month], "carrier": np.array(self.carriers)[carrier]}
        values = {name: np.asarray(column)[month, carrier] for name, column in columns.items()}
        return pd.DataFrame(keys | values)


class People(NamedTuple):
    regions: list[str]
    groups: income.Groups
    covers: np.ndarray  # (R, K)
    households: pd.DataFrame | None


def prepare(config: Config, inputs: Inputs) -> Problem:
    spec, has_survey = config.spec, reading.spending_table(inputs) is not None
    inputs, tables = reading.load(config, inputs)
    period = period_of(inputs, "usage")
    checks.check_ids(inputs, tables)
    usage = by_month(tables["usage"], period)
    months, carriers = sorted(set(usage["month"])), _carriers(spec, usage)
    checks.check_months(spec, inputs, months, survey=has_survey)
    offers = plan_sheet.plans_by_month(inputs, tables["plans"], usage, spec.unit)
    people = _people(spec, inputs, tables, carriers)
    totals = by_month(tables["market"], period_of(inputs, "market")).set_index("month").loc[months]
    reach = pd.Series(people.groups.shares.sum(axis=0) @ people.covers, carriers)
    checks.check_subscribers(inputs, usage, totals, reach, survey=has_survey)
    if period is Period.MONTH:
        warn_if_not_monthly(usage, inputs["usage"].raw.source)
    if "churn" in tables and not has_survey:
        warn("The table `churn` is not used: without a survey, churn is not predicted.")

    market = _market(spec, period, usage, totals, offers, people, carriers, has_survey)
    _require_charges(inputs, market)
    nodes = len(months) * len(carriers) * config.estimation.grid
    require_memory(nodes * (4e3 + 100 * len(people.regions)), "a grid this fine", "estimation.grid")
    market = market._replace(grid=first_grid(market, config.estimation.grid))
    base_month = _base_month(spec, months, has_survey)
    in_base_month = np.array(carriers)[market.active[months.index(base_month)]]
    checks.check_supply(spec, carriers, list(in_base_month))
    terms = quality_terms(months, carriers, base_month, spec.trend)
    layout = Layout.of(terms, market)
    return Problem(
        config=config,
        period=period,
        months=months,
        carriers=carriers,
        regions=people.regions,
        base_month=base_month,
        offers=offers,
        lineage=inputs["plans"].lineage,
        one_price=reading.has_one_price(inputs["plans"]),
        price_index=totals["price_index"].to_numpy(),
        groups=people.groups,
        survey=people.households,
        churn=tables.get("churn"),
        market=market,
        layout=layout,
        settings=_settings(config, layout, market, period),
    )


def ranges(problem: Problem) -> list[Parameter]:
    return problem.layout.ranges()


def _carriers(spec: Spec, usage: pd.DataFrame) -> list[str]:
    carriers = sorted_labels(usage["carrier"])
    base = spec.base_carrier or str(usage.groupby("carrier")["subscribers"].sum().idxmax())
    checks.require_carriers([base], carriers, "spec.base_carrier")
    return [base, *(carrier for carrier in carriers if carrier != base)]


def _base_month(spec: Spec, months: list[str], has_survey: bool) -> str:
    if spec.survey_year and not has_survey:
        warn("`spec.survey_year` is not used, as there is no `survey` or `income_groups` table.")
    if spec.base_month:
        return spec.base_month
    return f"{spec.survey_year}-06" if has_survey else months[(len(months) - 1) // 2]


def _people(
    spec: Spec, inputs: Inputs, tables: dict[str, pd.DataFrame], carriers: list[str]
) -> People:
    coverage, households = tables.get("coverage"), None
    if source := reading.spending_table(inputs):
        table = _with_region(inputs, source, tables[source], coverage)
        regions = sorted_labels(table["region"])
        if source == "survey":
            households, groups = table, _survey_groups(table, regions, spec.income_groups)
        else:
            groups = income.given_groups(inputs, table, regions)
    else:
        shares = pd.Series({reading.ONE_REGION: 1.0})
        if coverage is not None:
            shares = income.region_shares(inputs, coverage)
        regions, groups = list(shares.index), income.one_group(shares.to_numpy())
    inputs.check()
    if coverage is None:
        return People(regions, groups, np.ones((len(regions), len(carriers)), bool), households)
    if unserved := sorted(set(regions) - set(coverage["region"])):
        warn(f"No carrier serves {listing(unserved)}, so nobody there subscribes.")
    covers = pd.crosstab(coverage["region"], coverage["carrier"])
    covers = covers.reindex(index=regions, columns=carriers, fill_value=0)
    return People(regions, groups, covers.to_numpy(bool), households)


def _with_region(
    inputs: Inputs, name: str, table: pd.DataFrame, coverage: pd.DataFrame | None
) -> pd.DataFrame:
    """The table of spending, whose regions must include those of `coverage`."""
    if "region" not in table:
        regions = [reading.ONE_REGION] if coverage is None else coverage["region"].unique()
        if len(regions) > 1:
            cause = "`coverage` has several regions, so this table needs the column `region`."
            inputs.reject_table(name, cause)
        table = table.assign(region=regions[0])
    elif coverage is not None:
        inputs.require_known("coverage", coverage["region"], table["region"], name)
    inputs.check()
    return table


def _survey_groups(survey: pd.DataFrame, regions: list[str], n_groups: int) -> income.Groups:
    groups = income.survey_groups(survey, regions, n_groups)
    varies = groups.spend_variance > 1e-12 * groups.spend_mean**2
    if len(survey) < LEAST_HOUSEHOLDS_PER_GROUP * n_groups or not varies.all():
        raise InputError(
            f"{len(survey):,} households are too few, or spend too alike, to give a variance in "
            f"each of {n_groups} groups. Ask for fewer groups.",
            key="spec.income_groups",
        )
    return groups


def _market(
    spec: Spec,
    period: Period,
    usage: pd.DataFrame,
    totals: pd.DataFrame,
    offers: pd.DataFrame,
    people: People,
    carriers: list[str],
    has_survey: bool,
) -> Market:
    """`usage` and `totals`, the table `market`, have a row for every month. The grid is left."""
    months = list(totals.index)
    population, price_index = totals["population"].to_numpy(), totals["price_index"].to_numpy()

    def residential(column: str) -> np.ndarray:
        wide = usage.pivot(index="month", columns="carrier", values=column).loc[months, carriers]
        return wide.fillna(0).to_numpy() * totals[["residential_share"]].to_numpy()

    def per_head(column: str) -> np.ndarray:
        """(N, K), from the period's total that each of its months repeats. 0 where unknown."""
        amounts = residential(column).reshape(-1, period.months, len(carriers))
        return amounts.mean(axis=1) / population.reshape(-1, period.months, 1).mean(axis=1)

    subscribers, volume = residential("subscribers"), per_head("volume")
    receivers = subscribers.sum(axis=1) + totals["other_receivers"].to_numpy()
    survey = revenue = None
    if has_survey:
        in_survey = np.flatnonzero([month[:4] == str(spec.survey_year) for month in months])
        survey = Survey(in_survey, people.groups.spending)
    if "revenue" in usage and (known := per_head("revenue") > 0).any():
        revenue = Revenue(np.where(known, per_head("revenue"), 1.0), known, price_index)
    return Market(
        tariffs=plan_sheet.tariff_arrays(offers, months, carriers, price_index, spec.unit),
        subscribers=subscribers,
        receivers=np.ones(len(months)) if is_data(spec.unit) else receivers,
        population=population,
        volume=np.where(volume > 0, volume, 1.0),
        active=subscribers > 0,
        serves=(subscribers > 0)[:, None, :] & people.covers,
        group_shares=people.groups.shares,
        grid=None,
        survey=survey,
        revenue=revenue,
    )


def _require_charges(inputs: Inputs, market: Market) -> None:
    if not scales.charges_for_use(market):
        raise InputError(
            "no plan charges for use or limits it, so bills say almost nothing about tastes. If "
            "that is right, treat each plan or carrier as a product in the model `blp`. If not, "
            "check that allowances and `volume` are in `spec.unit`.",
            place=inputs["plans"].raw.source,
        )


def _settings(config: Config, layout: Layout, market: Market, period: Period) -> ParameterSettings:
    settings = ParameterSettings.of(config, layout.names, layout.derived_names)
    settings.check(layout.parameters)
    supply, active = config.spec.supply, market.active_by_period
    if supply and supply.margin is not None and "alpha" in settings.fixed:
        cause = "`spec.supply.margin` sets `alpha`. Remove one of the two."
        raise InputError(cause, key="estimation.fixed.alpha")
    held = {} if "sigma_nu" in settings.start else {"sigma_nu": 0.0}
    if active.sum(axis=1).max() == 1 and not {"sigma_eps", "rho_eta"} <= set(settings.fixed):
        warn("One carrier says nothing of `sigma_eps` or `rho_eta`, so they are fixed at 1 and 0.")
        held |= {"sigma_eps": 1.0, "rho_eta": 0.0}
    settings = settings._replace(fixed=held | settings.fixed)

    free = settings.free[layout.is_quality]
    design = market.period_means(layout.quality_design)[active]
    names = [name for name in layout.quality_names if name not in settings.fixed]
    require_full_rank(design[:, free], names, "spec.trend")
    if active.sum() <= settings.free.sum():
        raise InputError(
            f"{active.sum()} carrier-{period}s cannot identify {settings.free.sum()} parameters. "
            f"Add {period}s, or fix parameters.",
            key="estimation.fixed",
        )
    return settings
