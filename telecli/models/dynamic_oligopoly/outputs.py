"""The tables and figures of a fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from telecli.engines.covariance import delta_method
from telecli.errors import NotConvergedError
from telecli.messages import warn
from telecli.models.blp import api as blp
from telecli.models.dynamic_oligopoly import projections
from telecli.models.dynamic_oligopoly.costs import COSTS
from telecli.models.dynamic_oligopoly.estimator import (
    DECISION_COLUMNS,
    blank_costs_note,
    fitted_world,
    static_fit,
)
from telecli.models.dynamic_oligopoly.industry_fit import (
    MISS,
    POOR_SHARE,
    industry_fit,
    poor_fit,
    verdicts,
)
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.projections import MONEY
from telecli.models.dynamic_oligopoly.rules import KINDS, Stream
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

_NORMALISATION = (
    "The costs are identified by the given discount factor b, and by setting a firm's overhead G "
    "and a retired device's resale value S to 0. Otherwise they are entry + bG/(1-b), scrap + "
    "bG/(1-b), release - S and fixed + S(1-b)/b; entry minus scrap is free of G. The entry mean "
    "also moves with `potential_entrants`."
)
_VERDICT = (
    "A period misses if the observed value is outside the simulated 95% band, and more than "
    f"{MISS:.0%} from its mean. A fit is poor if over {POOR_SHARE:.0%} of the periods miss."
)
_FROM_BLP = ("expanding_window", "cost_regression", "firm_shares", "markups", "starts")
_RESTATED_FROM_BLP: dict[str, dict[str, Any]] = {
    "fit": {"name": "demand_fit", "title": "Fit of demand"},
    "summary": {"show": False, "bootstrapped": ()},
}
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
        replace(table, **_RESTATED_FROM_BLP.get(table.name, {}))
        for table in static.tables
        if table.name in (*_FROM_BLP, *_RESTATED_FROM_BLP)
    ]
    single = not problem.panel.industry.any()  # `blp`'s other figures run over one line of markets
    figures = [f for f in static.figures if single or f.name == "expanding_window"]
    if "decisions" in fit.state:
        tables = [*derive(problem, fit), *_first_step(problem, fit), _decisions(fit), *tables]
        method = problem.config.estimation.method
        if method != "moments":
            methods = {
                "parameter": COSTS,
                method: fit.estimates[problem.layout.costs],
                "moments": fit.state["moments"],
            }
            tables.append(Table("methods", "Both second steps", pd.DataFrame(methods), show=True))
        projected, figure = _projections(problem, fit)
        tables, figures = [*tables, *projected], [figure, *figures]
    else:
        warn("The tables of costs, policies and industry fit are left out: the fit ended earlier.")
    return Outputs(with_source(problem, tables), figures)


def derive(problem: Problem, fit: Fit) -> list[Table]:
    entry, scrap = fit.names.index("entry_cost.mean"), fit.names.index("scrap_value.mean")
    pair, contrast = [entry, scrap], np.array([1.0, -1.0])
    error = delta_method(contrast, fit.covariance[np.ix_(pair, pair)])
    gap = interval_columns([contrast @ fit.estimates[pair]], [error])
    rows = [
        fit.table()[problem.layout.costs],
        pd.DataFrame({"parameter": "entry_minus_scrap", **gap}),
    ]
    frame = pd.concat(rows, ignore_index=True)
    errors = "`telecli bootstrap` writes errors to bootstrap/tables."
    if frame["std_error"].notna().any():
        errors = f"Errors are approximate: they hold rivals' policies and demand fixed; {errors}"
    note = " ".join(filter(None, [MONEY, _NORMALISATION, blank_costs_note(problem), errors]))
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
        for n in np.r_[layout.policies.of(kind)]
    ]
    transitions = [
        (who, attribute.name, term, *row)
        for (attribute, who), block in layout.transitions.items()
        for term, row in zip(attribute.terms, rows[block], strict=True)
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
    columns, counts = list(DECISION_COLUMNS), {"opportunities": int, "events": int}
    frame = pd.DataFrame(fit.state["decisions"], pd.Index(KINDS, name="decision"), columns)
    frame = frame.loc[list(LISTED_KINDS)].astype(counts).reset_index()
    note = (
        "The policy's probability against the one that the costs imply, over the simulated "
        "decisions. Those leave out each firm's best device."
    )
    return Table("decisions", "Decisions", frame, note)


def _projections(problem: Problem, fit: Fit) -> tuple[list[Table], Figure]:
    world, rng = (
        fitted_world(problem, fit),
        np.random.default_rng([problem.config.seed, Stream.PROJECTIONS]),
    )
    industry = industry_fit(problem, world, rng)
    verdict = poor_fit(industry)
    if verdict:
        warn(verdict)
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
            warn("`profit_error` is left blank, as the whole sample's demand gives no prices.")
    title = "The industry, observed and simulated"
    note = "Means over industries, simulated from the first state at its beliefs; 95% bands."
    values = projections.last_values(problem, world, fit, rng)
    values_note = MONEY
    if np.isnan(fit.estimates[problem.layout.costs]).any():
        values_note += " Costs that are blank count as 0."
    if values.empty:
        values_note += " There are none, as firms' beliefs in the last period give no prices."
    tables = [
        Table("industry_fit", title, industry, note),
        Table("verdict", "How the policies track the industry", verdicts(industry), _VERDICT, True),
        Table("firm_values", "Firm values in the last period", values, values_note),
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
