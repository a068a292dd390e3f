"""The tables and figures of a connection model's fit."""

import numpy as np
import pandas as pd

from telecli.labels import as_label
from telecli.models.connection_demand import diagnostics
from telecli.models.connection_demand.estimator import canonical
from telecli.models.connection_demand.parameters import Theta
from telecli.models.connection_demand.prediction import Predictor
from telecli.models.connection_demand.problem import Problem
from telecli.results import Figure, Fit, Outputs, Panel, Series, Table

PRICE_STEP = 1e-4
USERS_DRAWN = 6


def describe(problem: Problem, fit: Fit) -> Outputs:
    derived, utilization = derive(problem, fit), _utilization(problem)
    tables = [_users(problem, fit), *derived, utilization]
    if problem.conditional:
        tables.append(_twins(problem, fit))
    shares = next(table.frame for table in derived if table.name == "fit")
    figures = [_utilization_figure(utilization.frame), _fit_figure(problem, shares)]
    return Outputs(tables, figures)


def derive(problem: Problem, fit: Fit) -> list[Table]:
    predictor = Predictor(problem, fit)
    return [_across_users(problem, fit), _fit(predictor), _elasticities(predictor)]


def by_user_and_bandwidth(predictor: Predictor, **columns: np.ndarray) -> pd.DataFrame:
    """A row for each bandwidth that a user was ever offered."""
    user, slot = np.nonzero(predictor.offered)
    keys = {"user": np.array(predictor.problem.connections.users)[user]}
    keys["bandwidth"] = _whole_if_possible(predictor.bandwidths)[slot]
    return pd.DataFrame(keys | {name: values[user, slot] for name, values in columns.items()})


def _whole_if_possible(values: np.ndarray) -> np.ndarray:
    return values.astype(int) if (values % 1 == 0).all() else values


def _users(problem: Problem, fit: Fit) -> Table:
    frame = diagnostics.by_user(problem, fit)
    note = (
        "A connection is suboptimal if its volume and idle time were cheaper at another "
        "bandwidth; `suboptimal_cost` totals the difference."
    )
    if not problem.separate and problem.config.estimation.method == "msm":
        note += " The J test is that of the pooled fit."
    brief = ["user", "n_obs", "converged", "j_pvalue", "exogeneity_pvalue", "suboptimal_share"]
    return Table("users", "Users", frame, note, excerpt=frame[brief].dropna(axis=1, how="all"))


def _across_users(problem: Problem, fit: Fit) -> Table:
    theta = fit.estimates.reshape(len(problem.groups), -1)[fit.state["converged"]]
    fitted = pd.DataFrame(theta, columns=list(problem.bare_names))
    columns = {"mean": fitted.mean(), "sd": fitted.std(), "min": fitted.min(), "max": fitted.max()}
    return Table(
        "across_users",
        "Estimates across users",
        pd.DataFrame(columns).rename_axis("parameter").reset_index(),
        f"Over {len(theta):,} converged fit(s). The spread includes their sampling error.",
        show=len(problem.groups) > 1,
        keys=("parameter",),
        bootstrapped=("mean", "sd"),
    )


def _fit(predictor: Predictor) -> Table:
    problem = predictor.problem
    chosen = np.zeros(predictor.menus.available.shape)
    np.add.at(chosen, (problem.occasion, problem.connections.chosen), 1)
    frame = by_user_and_bandwidth(
        predictor,
        share_observed=predictor.by_bandwidth(chosen) / predictor.n_obs[:, None],
        share_predicted=predictor(predictor.menus).shares,
    )
    keys = ("user", "bandwidth")
    return Table("fit", "Bandwidth shares", frame, keys=keys, bootstrapped=("share_predicted",))


def _elasticities(predictor: Predictor) -> Table:
    menus, bandwidths = predictor.menus, predictor.bandwidths

    def log_quantities(bandwidth: float, step: float) -> np.ndarray:
        prices = menus.price_per_minute * np.where(menus.bandwidth == bandwidth, np.exp(step), 1.0)
        demand = predictor(menus._replace(price_per_minute=prices))
        quantities = np.column_stack([demand.shares, demand.volume, demand.convenience])
        return np.log(np.where(quantities > 0, quantities, np.nan))

    changes = [log_quantities(b, PRICE_STEP) - log_quantities(b, -PRICE_STEP) for b in bandwidths]
    offered = predictor.offered
    exists = np.column_stack([offered, np.ones((len(offered), 2), bool)])
    user, quantity, price = np.nonzero(exists[:, :, None] & offered[:, None, :])
    names = np.array([*(f"share_{as_label(b)}" for b in bandwidths), "volume", "convenience"])
    frame = pd.DataFrame(
        {
            "user": np.array(predictor.problem.connections.users)[user],
            "quantity": names[quantity],
            "bandwidth": _whole_if_possible(bandwidths)[price],
            "elasticity": np.array(changes)[price, user, quantity] / (2 * PRICE_STEP),
        }
    )
    return Table(
        "elasticities",
        "Elasticities",
        frame,
        "Of each quantity by the time price of `bandwidth`, with spending held fixed.",
        keys=("user", "quantity", "bandwidth"),
        bootstrapped=("elasticity",),
    )


def _twins(problem: Problem, fit: Fit) -> Table:
    rows = []
    for group in problem.groups:
        twin = Theta.of(canonical(fit.estimates[group.place], twin=True))
        rows.append((group.label, twin.var_ex_ante, twin.rho))
    frame = pd.DataFrame(rows, columns=["user", "var_ex_ante", "rho"])
    return Table("twins", "Values that fit equally well", frame, "The other parameters are equal.")


def _utilization(problem: Problem) -> Table:
    connections, keys = problem.connections, ["user", "period", "bandwidth"]
    busy = connections.frame["volume"] / connections.frame["bandwidth"]
    frame = connections.frame[keys].assign(
        bandwidth=_whole_if_possible(connections.frame["bandwidth"].to_numpy()),
        price_per_minute=connections.of_chosen(connections.menus.price_per_minute),
        time_fraction=np.maximum(connections.frame["duration"], busy),
    )
    frame["utilization"] = busy / frame["time_fraction"]
    menu = frame.groupby(keys[:2], sort=False).ngroup()
    frame = frame.iloc[np.lexsort((-frame["utilization"], frame["bandwidth"], menu))]
    seconds = frame.groupby(keys, sort=False)["time_fraction"]
    frame = frame.assign(time_fraction=seconds.cumsum() / seconds.transform("sum"))
    note = "Connections from the busiest down, against the share of connected time so far."
    return Table("utilization", "Utilization", frame.reset_index(drop=True), note)


def _utilization_figure(table: pd.DataFrame) -> Figure:
    panels = []
    for user in table["user"].unique()[:USERS_DRAWN]:
        rows = table[table["user"] == user]
        rows = rows[rows["bandwidth"] == rows["bandwidth"].max()]
        price, series = rows["price_per_minute"], []
        ends = {"cheapest period": price.idxmin()}
        if price.max() > price.min():
            ends["dearest period"] = price.idxmax()
        for label, row in ends.items():
            curve = rows[rows["period"] == rows.loc[row, "period"]]
            heights = [*curve["utilization"], curve["utilization"].iloc[-1]]
            series.append(Series([0, *curve["time_fraction"]], heights, label, "step"))
        title = (
            f"User {user}, {as_label(rows['bandwidth'].iloc[0])} kbit/s at {price.min():.3g} and "
            f"{price.max():.3g} a minute"
        )
        panels.append(Panel(series, "share of connected time", "share of bandwidth used", title))
    return Figure("utilization", "Ranked utilization of the top bandwidth", panels)


def _fit_figure(problem: Problem, table: pd.DataFrame) -> Figure:
    counts = pd.Series(np.bincount(problem.connections.user), problem.connections.users)
    table = table.dropna()
    weights = counts[table["user"]].to_numpy() / counts[table["user"].unique()].sum()
    bars = []
    for kind in ("observed", "predicted"):
        shares = (table[f"share_{kind}"] * weights).groupby(table["bandwidth"]).sum()
        bars.append(Series([*map(as_label, shares.index)], shares, kind, "bars"))
    panel = Panel(bars, "bandwidth (kbit/s)", "share of connections")
    return Figure("shares", "Observed and predicted bandwidths", [panel])
