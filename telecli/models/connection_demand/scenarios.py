"""Changes to prices, to menus and to covariates."""

import numpy as np
import pandas as pd

from telecli.data.changes import changed_values, matching_rows
from telecli.errors import InputError, suggestion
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
    menus = problem.connections.menus.take(problem.first_rows)
    frame = problem.connections.frame.iloc[problem.first_rows][
        ["user", "period", *problem.covariates]
    ]
    columns = {column: getattr(menus, column).copy() for column in MENU_COLUMNS}
    options = frame.iloc[np.nonzero(menus.available)[0]].assign(
        **{column: values[menus.available] for column, values in columns.items()}
    )
    reached = np.zeros_like(menus.available)
    reached[menus.available] = matching_rows(options, scenario.where, f"{key}.where")
    for column, change in scenario.change.items():
        place = f"{key}.change.{column}"
        if column in columns:
            columns[column][reached] = changed_values(columns[column][reached], change, place)
            least = columns[column][reached].min()
            if least < 0 or (least == 0 and column != "price_per_mb"):
                cause = f"`{column}` would fall to {least:g}, where demand is not defined."
                raise InputError(f"{cause} Keep it above 0.", key=place)
        elif column in problem.design.formula.variables:
            values = frame[column].to_numpy()
            moved = np.where(reached.any(axis=1), changed_values(values, change, place), values)
            frame = frame.assign(**{column: moved})
        else:
            hint = suggestion(column, [*columns, *problem.design.formula.variables])
            raise InputError(f"the model uses no column `{column}`. {hint}", key=place)
    removed = np.zeros_like(reached)
    if scenario.remove:
        removed[menus.available] = matching_rows(options, scenario.remove, f"{key}.remove")
    available = menus.available & ~(removed & reached)
    if not available.any(axis=1).all():
        first = frame[~available.any(axis=1)].iloc[0]
        cause = f"user `{first['user']}` would have no option in period `{first['period']}`."
        raise InputError(f"{cause} Remove less.", key=f"{key}.remove")
    z = problem.design.matrix(frame)
    if not np.isfinite(z).all():
        cause = "a term is undefined after the change, as with the log of 0. Change it by less."
        raise InputError(cause, key=f"{key}.change")
    return Menus(**columns, available=available), z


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
