"""The tables and figures of a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.errors import NotConvergedError
from telecli.models.blp import api as blp
from telecli.models.dynamic_oligopoly import projections
from telecli.models.dynamic_oligopoly.estimator import THETA, fitted_world, static_fit
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.rules import COSTS, FIRM_TYPES, KINDS
from telecli.models.dynamic_oligopoly.simulator import source_note
from telecli.models.dynamic_oligopoly.terms import LISTED_KINDS
from telecli.results import (
    Figure,
    Fit,
    Outputs,
    Panel,
    Series,
    Table,
    interval_columns,
    statistics_frame,
)

MONEY = "Money is in the unit of price times that of market size."
_NORMALISATION = (
    "The costs are identified by the given discount factor b, and by setting a firm's overhead G "
    "and a retired device's resale value S to 0. Otherwise they are entry + bG/(1-b), scrap + "
    "bG/(1-b), release - S and fixed + S(1-b)/b; entry minus scrap is free of G. The entry mean "
    "also moves with `potential_entrants`."
)
_FROM_BLP = ("expanding_window", "cost_regression", "firm_shares", "markups", "starts", "fit")
_AXES = {
    "firms": "firms",
    "devices": "devices on sale",
    "releases": "devices released",
    "price": "mean price",
    "profit": "profit before fixed costs (price x market size)",
    "surplus": "consumer surplus (price x market size)",
}


def describe(problem: Problem, fit: Fit) -> Outputs:
    static = blp.describe(problem.static, static_fit(problem, fit))
    tables = [
        replace(table, name="demand_fit", title="Fit of demand") if table.name == "fit" else table
        for table in static.tables
        if table.name in _FROM_BLP
    ]
    single = not problem.panel.industry.any()
    figures = [f for f in static.figures if single or f.name == "expanding_window"]
    if "decisions" in fit.state:
        tables = [*derive(problem, fit), *_first_step(problem, fit), _decisions(fit), *tables]
        if problem.config.estimation.method == "bbl":
            methods = {
                "parameter": COSTS,
                "bbl": fit.estimates[THETA],
                "moments": fit.state["moments"],
            }
            tables.append(Table("methods", "Both second steps", pd.DataFrame(methods), show=True))
        projected, figure = _projections(problem, fit)
        tables, figures = [*tables, *projected], [figure, *figures]
    return Outputs(with_source(problem, tables), figures)


def derive(problem: Problem, fit: Fit) -> list[Table]:
    theta = dict(zip(COSTS, fit.estimates, strict=False))
    theta["entry_minus_scrap"] = theta["entry_cost.mean"] - theta["scrap_value.mean"]
    columns = interval_columns(list(theta.values()), np.full(len(theta), np.nan))
    frame = pd.DataFrame({"parameter": list(theta), **columns})
    note = f"{MONEY} {_NORMALISATION} `telecli bootstrap` writes errors to bootstrap/tables."
    keys, values = ("parameter",), ("estimate",)
    return [
        Table(
            "dynamic_costs", "Dynamic costs", frame, note, show=True, keys=keys, bootstrapped=values
        )
    ]


def with_source(problem: Problem, tables: list[Table]) -> list[Table]:
    source = source_note(problem.config)
    return [replace(table, note=f"{table.note} {source}".strip()) for table in tables]


def _first_step(problem: Problem, fit: Fit) -> list[Table]:
    layout, estimates = problem.layout, fit.table()
    rows = estimates[["estimate", "std_error"]].to_numpy()
    policies = [
        (kind, fit.names[n].partition(".")[2], *rows[n])
        for kind in LISTED_KINDS
        for n in np.r_[layout.policies[KINDS.index(kind)]]
    ]
    attributes = problem.rules.attributes
    transitions = [
        (FIRM_TYPES[firm_type], attributes[n].name, term, *row)
        for (n, firm_type), block in layout.transitions.items()
        for term, row in zip(attributes[n].terms, rows[block], strict=True)
    ]
    columns = ["term", "estimate", "std_error"]
    return [
        Table(
            "policies",
            "Policies",
            pd.DataFrame(policies, columns=["decision", *columns]),
            "Log-odds of each decision, fitted with a ridge of 1e-6 on scaled terms.",
        ),
        Table(
            "transitions",
            "Attributes of new devices",
            pd.DataFrame(transitions, columns=["firm_type", "attribute", *columns]),
            "The median, or mode, is that of the firm's devices; for entrants, of all devices.",
        ),
    ]


def _decisions(fit: Fit) -> Table:
    columns = ["opportunities", "events", "fitted_rate", "implied_rate", "rmse"]
    frame = pd.DataFrame(fit.state["decisions"], pd.Index(KINDS, name="decision"), columns)
    frame = frame.loc[list(LISTED_KINDS)].astype(dict.fromkeys(columns[:2], int)).reset_index()
    note = (
        "The policy's probability against the one that the costs imply, over the simulated "
        "decisions. Those leave out each firm's best device."
    )
    return Table("decisions", "Decisions", frame, note)


def _projections(problem: Problem, fit: Fit) -> tuple[list[Table], Figure]:
    world, rng = fitted_world(problem, fit), np.random.default_rng([problem.config.seed, 2])
    industry = projections.industry_fit(problem, world, rng)
    panels = [
        Panel(
            [
                Series(
                    rows["period"], rows["mean"], "simulated", bands=[(rows["low"], rows["high"])]
                ),
                Series(rows["period"], rows["observed"], "observed", "points"),
            ],
            "period",
            _AXES[str(name)],
        )
        for name, rows in industry.groupby("statistic", sort=False)
    ]
    statistics = {"objective": fit.objective, "horizon": problem.horizon}
    statistics |= problem.panel.caps._asdict() | {"max_age": problem.max_age}
    statistics["states_with_decisions"] = (world.usable & ~problem.panel.final).sum()
    if problem.rules.random is not None:
        try:
            statistics["profit_error"] = projections.profit_error(problem, fit)
        except NotConvergedError:  # only the windows have prices
            statistics["profit_error"] = np.nan
    title = "The industry, observed and simulated"
    note = "Means over industries, simulated from the first state at its beliefs; 95% bands."
    values = projections.last_values(problem, world, fit, rng)
    tables = [
        Table("industry_fit", title, industry, note),
        Table("firm_values", "Firm values in the last period", values, MONEY),
        Table("fit", "Fit", statistics_frame(statistics)),
    ]
    return tables, Figure("industry_fit", f"{title}, with 95% bands", panels)


def path_figure(frame: pd.DataFrame) -> Figure:
    panels = [
        Panel(
            [
                Series(rows["step"], rows["before"], "before", "dashed"),
                Series(rows["step"], rows["after"], "after"),
            ],
            "periods from the start",
            _AXES[str(name)],
        )
        for name, rows in frame.groupby("statistic", sort=False)
    ]
    return Figure("path", "The expected path of the industry", panels)
