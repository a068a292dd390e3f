"""Changes to prices, to menus and to covariates."""

import numpy as np
import pandas as pd

from telecli.config.scenario import Change, Where
from telecli.data.changes import apply_changes, column_meant, matching_rows
from telecli.errors import InputError
from telecli.models.connection_demand.connections import MENU_COLUMNS, Menus
from telecli.models.connection_demand.outputs import by_user_and_bandwidth
from telecli.models.connection_demand.prediction import Demand, Predictor
from telecli.models.connection_demand.problem import Problem
from telecli.results import Fit, Outputs, Table

STATISTICS = ("volume", "convenience", "duration", "welfare")
NOTE = (
    "Means per connection: volume in kbit, times in seconds, welfare as the equivalent change in "
    "spending. Spending and the number of connections are held fixed, so revenue cannot change."
)


def changed_occasions(problem: Problem, name: str) -> tuple[Menus, np.ndarray]:
    """The menus and the regressors z of every occasion under the scenario."""
    scenario, key = problem.config.counterfactuals[name], f"counterfactuals.{name}"
    connections, lineage = problem.connections, problem.design.formula.lineage
    menus = connections.menus.take(problem.first_rows)
    options = connections.prices.iloc[connections.options[problem.first_rows][menus.available]]
    reached = _selected(problem, menus, options, scenario.where, f"{key}.where")
    of_menus, of_users = _by_table(problem, scenario.change, f"{key}.change")
    changed = apply_changes(
        options, of_menus, reached[menus.available], f"{key}.change", connections.price_lineage
    )
    columns = {column: getattr(menus, column).copy() for column in MENU_COLUMNS}
    for column, values in columns.items():
        values[menus.available] = changed[column]
        least = changed[column].min()
        if least < 0 or (least == 0 and column != "price_per_mb"):
            cause = f"`{column}` would fall to {least:g}, where demand is not defined."
            raise InputError(f"{cause} Keep it above 0.", key=f"{key}.change")
    frame = connections.frame[["user", "period", *problem.covariates]]
    rows = reached[problem.occasion].any(axis=1)
    frame = apply_changes(frame, of_users, rows, f"{key}.change", lineage).iloc[problem.first_rows]
    available = menus.available
    if scenario.remove:
        removed = _selected(problem, menus, options, scenario.remove, f"{key}.remove")
        available = available & ~(removed & reached)
    if not available.any(axis=1).all():
        first = frame[~available.any(axis=1)].iloc[0]
        cause = f"user `{first['user']}` would have no option in period `{first['period']}`."
        raise InputError(f"{cause} Remove less.", key=f"{key}.remove")
    z = problem.design.matrix(frame)
    if not np.isfinite(z).all():
        cause = "a term is undefined after the change, as with the log of 0. Change it by less."
        raise InputError(cause, key=f"{key}.change")
    return Menus(**columns, available=available), z


def _selected(
    problem: Problem, menus: Menus, options: pd.DataFrame, where: Where, key: str
) -> np.ndarray:
    """(occasions, slots). A condition is on the option if it can be, and else on the connection."""
    occasion = problem.first_rows[np.nonzero(menus.available)[0]]
    frame = problem.connections.frame[list(problem.covariates)].iloc[occasion]
    both = frame.assign(**{name: values.to_numpy() for name, values in options.items()})
    selected = np.zeros_like(menus.available)
    selected[menus.available] = matching_rows(both, where, key, problem.connections.price_lineage)
    return selected


def _by_table(
    problem: Problem, changes: dict[str, Change], key: str
) -> tuple[dict[str, Change], dict[str, Change]]:
    """The changes to the menus, and those to the covariates."""
    formula, lineage = problem.design.formula, problem.connections.price_lineage
    priced = lineage.with_sources(MENU_COLUMNS)
    of_menus, of_users = {}, {}
    for given, change in changes.items():
        if any(lineage.same(given, name) for name in priced):
            of_menus[given] = change
        else:
            column_meant([*priced, *formula.variables], given, key, formula.lineage)
            of_users[given] = change
    return of_menus, of_users


def _by_user(demand: Demand) -> np.ndarray:
    return np.column_stack([getattr(demand, name) for name in STATISTICS]).ravel()


def counterfactual(problem: Problem, fit: Fit, name: str) -> Outputs:
    predictor, (menus, z) = Predictor(problem, fit), changed_occasions(problem, name)
    before, after = predictor(predictor.menus), predictor(menus, z)
    summary = pd.DataFrame(
        {
            "user": np.repeat(problem.connections.users, len(STATISTICS)),
            "statistic": np.tile(STATISTICS, len(problem.connections.users)),
            "before": _by_user(before),
            "after": _by_user(after),
        }
    )
    values = ["before", "after", "change"]
    summary["change"] = summary["after"] - summary["before"]
    weights = np.where(np.isfinite(before.volume), predictor.n_obs, 0)
    totals = summary[values].mul(np.repeat(weights, len(STATISTICS)), axis=0)
    overall = totals.groupby(summary["statistic"], sort=False).sum() / weights.sum()
    shares = by_user_and_bandwidth(predictor, before=before.shares, after=after.shares)
    shares["change"] = shares["after"] - shares["before"]
    note = NOTE
    if not np.array_equal(z, predictor.z):
        note += " Welfare values the new prices and menus at the new tastes."
    tables = [
        ("overall", "All users", overall.reset_index(), note, ("statistic",)),
        ("summary", "Each user", summary, note, ("user", "statistic")),
        ("shares", "Bandwidth shares", shares, "", ("user", "bandwidth")),
    ]
    return Outputs(
        [
            Table(
                file,
                title,
                frame,
                text,
                show=file == "overall",
                keys=keys,
                bootstrapped=("after", "change"),
            )
            for file, title, frame, text, keys in tables
        ]
    )
