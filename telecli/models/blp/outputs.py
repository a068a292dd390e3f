"""The tables of a fit."""

import numpy as np
import pandas as pd

from telecli.data.values import positions
from telecli.messages import warn
from telecli.models.blp.calibration.marks import with_caveat
from telecli.models.blp.derived import figures
from telecli.models.blp.derived.diagnostics import calibration_table, fit_table, micro_table
from telecli.models.blp.derived.labels import Pairs, pairwise_table, row_labels
from telecli.models.blp.derived.pass_through import pass_through_table
from telecli.models.blp.derived.substitution import Substitution, mean_utilities, substitution
from telecli.models.blp.derived.valuation import valuation_tables
from telecli.models.blp.inputs.periods import time_order
from telecli.models.blp.inputs.reading import as_labels
from telecli.models.blp.problem import Problem
from telecli.results import Fit, Outputs, Table, statistics_frame


def describe(problem: Problem, fit: Fit) -> Outputs:
    delta = mean_utilities(problem, fit)
    problem = problem.at(fit.estimates)
    demand, report = problem.demand, problem.config.report
    tables, charts, found = [], [], None
    if problem.targets:
        tables.append(calibration_table(problem, fit))
    if problem.surveys:
        tables.append(micro_table(problem, fit))
    if demand.priced:
        found = substitution(problem, fit, len(demand.markets) if report.pairwise else 1)
        tables += [*_averages(problem, found), *valuation_tables(demand, fit)]
        tables += _pairwise(problem, found)
        charts.append(figures.against_price(demand.products["prices"], found))
    if found and problem.has_costs:
        tables.append(_markups(problem, fit, found))
    if report.pass_through:
        tables.append(pass_through_table(demand, fit.estimates, delta))
    if demand.costs.names:
        tables.append(_cost_regression(problem, fit))
    if "window_estimates" in fit.state:
        windows = _windows(problem, fit)
        tables.append(windows)
        charts.append(figures.over_windows(windows.frame))
    by_firm = ["firm_ids"] if "firm_ids" in demand.products else []
    for column in dict.fromkeys([*by_firm, *report.shares_by]):
        frame = _shares_by(demand.products, column)
        charts += figures.shares_by(frame, column)
        if column == "firm_ids":
            tables.append(Table("firm_shares", "Shares by firm", frame))
    if len(fit.state.get("starts", ())) > 1:
        tables.append(_starts(fit))
    _explain_gaps(problem)
    return with_caveat(fit, Outputs([*tables, fit_table(problem, fit, found)], charts))


def _starts(fit: Fit) -> Table:
    objectives, converged = fit.state["starts"].T
    numbers = np.arange(len(objectives)) + 1
    columns = {"start": numbers, "objective": objectives, "converged": converged.astype(bool)}
    note = "Objectives are those of the first step."
    return Table("starts", "Starts", pd.DataFrame(columns), note)


def _explain_gaps(problem: Problem) -> None:
    if not problem.demand.priced:
        warn("No term uses `prices`, so there are no elasticities, diversion ratios or markups.")
    elif not problem.has_costs:
        warn("There is no column `firm_ids`, so there are no markups or marginal costs.")
    elif free := int((problem.demand.products["prices"] <= 0).sum()):
        warn(
            f"{free:,} prices are 0 or negative. Their Lerner indices are blank and left out of "
            "the means, and their elasticities are 0 or have the opposite sign."
        )


def derive(problem: Problem, fit: Fit) -> list[Table]:
    if not problem.demand.priced:
        return []
    valued = [table for table in valuation_tables(problem.demand, fit) if table.bootstrapped]
    return [*_averages(problem, substitution(problem, fit)), *valued]


def _by_product(problem: Problem, found: Substitution) -> dict[str, np.ndarray]:
    prices = problem.demand.products["prices"].to_numpy()
    columns = {"own_elasticity": found.own_elasticity}
    if problem.has_costs:
        lerner = found.markups / np.where(prices > 0, prices, np.nan)
        columns |= {"cost": prices - found.markups, "markup": found.markups, "lerner": lerner}
    return columns


def _averages(problem: Problem, found: Substitution) -> list[Table]:
    columns, note = _by_product(problem, found), "Plain means over products and markets."
    frame = pd.DataFrame(columns | {"outside_diversion": found.to_outside})
    means = statistics_frame({f"mean_{name}": value for name, value in frame.mean().items()})
    keys, values = ("statistic",), ("value",)
    tables = [Table("summary", "Summary", means, note, show=True, keys=keys, bootstrapped=values)]
    if problem.has_costs:
        frame["firm_ids"] = problem.demand.products["firm_ids"].array
        firms = frame.groupby("firm_ids", sort=False, as_index=False)[list(columns)].mean()
        tables.append(
            Table(
                "firm_markups",
                "Markups by firm",
                firms,
                note,
                keys=("firm_ids",),
                bootstrapped=tuple(columns),
            )
        )
    return tables


def _markups(problem: Problem, fit: Fit, found: Substitution) -> Table:
    products = problem.demand.products
    frame = row_labels(products).assign(
        **{name: products[name].array for name in ("firm_ids", "prices", "shares")},
        **_by_product(problem, found),
        delta=fit.state["delta"],
        xi=fit.state["xi"],
    )
    note = "Cost and markup are in the unit of prices; xi is net of absorbed effects."
    return Table("markups", "Markups and marginal costs", frame, note)


def _pairwise(problem: Problem, found: Substitution) -> list[Table]:
    elasticities = pairwise_table(
        problem.demand,
        Pairs.joined(found.elasticities),
        "elasticities",
        "Elasticities",
        ("wrt", "elasticity"),
        "Percent change in the share of `product` for one percent in the price of `wrt`.",
    )
    diversion = pairwise_table(
        problem.demand,
        Pairs.joined(found.diversions),
        "diversion",
        "Diversion",
        ("to", "ratio"),
        "The part of the sales that `product` loses to a price rise which goes to `to`.",
    )
    return [elasticities, diversion]


def _cost_regression(problem: Problem, fit: Fit) -> Table:
    outcome = "log marginal cost" if problem.config.spec.cost_form == "log" else "marginal cost"
    how = "jointly with" if problem.joint and "counts" in fit.state else "by least squares after"
    frame = fit.table()[problem.demand.layout.costs].reset_index(drop=True)
    return Table("cost_regression", f"Terms of {outcome}", frame, f"Estimated {how} demand.")


def _windows(problem: Problem, fit: Fit) -> Table:
    state, layout = fit.state, problem.demand.layout
    count = len(fit.names) if problem.joint else layout.costs.start
    frame = pd.DataFrame(
        {
            "window_end": np.repeat([window.end for window in problem.windows], count),
            "parameter": np.tile(fit.names[:count], len(problem.windows)),
            "estimate": state["window_estimates"][:, :count].ravel(),
            "std_error": state["window_errors"][:, :count].ravel(),
            "n_obs": np.repeat(
                [problem.has_moments[window.rows].sum() for window in problem.windows], count
            ),
            "objective": np.repeat(state["window_objectives"], count),
            "converged": np.repeat(state["window_converged"], count),
        }
    )
    note = "Each window holds all markets up to its end. A term with no variation yet is blank."
    return Table("expanding_window", "Demand learnt over time", frame, note)


def _shares_by(products: pd.DataFrame, column: str) -> pd.DataFrame:
    order = time_order(products["market_ids"])
    markets = pd.Categorical.from_codes(positions(products["market_ids"], order), pd.Index(order))
    rows = pd.DataFrame({"market_ids": markets, "group": as_labels(products[column]).array})
    rows["products"], rows["share"] = 1, products["shares"].to_numpy()
    rows["inside_share"] = rows["share"] / rows.groupby("market_ids")["share"].transform("sum")
    if "quantity" in products:
        rows["quantity"] = products["quantity"].to_numpy()
    sums = rows.groupby(["market_ids", "group"], as_index=False).sum()
    return sums.astype({"market_ids": "str"}).rename(columns={"group": column})
