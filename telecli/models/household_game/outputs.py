"""The tables and figures of a household game's fit."""

import numpy as np
import pandas as pd

from telecli.data.values import is_text
from telecli.engines.covariance import central_differences, delta_method
from telecli.labels import as_label, sorted_labels
from telecli.models.household_game import effects
from telecli.models.household_game.effects import Prediction
from telecli.models.household_game.problem import Problem
from telecli.results import Z_95, Figure, Fit, Outputs, Panel, Series, Table, statistics_frame


def describe(problem: Problem, fit: Fit) -> Outputs:
    prediction = Prediction.of(problem, fit)
    derived, subscribers = _derived(problem, fit, prediction), _subscribers(problem, prediction)
    tables = [
        *derived,
        _fit(problem, prediction),
        subscribers,
        _descriptives(problem, prediction.shares),
        _penetration(problem, prediction.shares),
        _targeting(problem, prediction),
    ]
    counts = subscribers.frame["count"].astype(str)
    bars = [
        Series(counts, subscribers.frame[column], label, "bars")
        for column, label in (("share", "observed"), ("predicted", "predicted"))
    ]
    panel = Panel(bars, "subscribers in the household", "share of households")
    figures = [Figure("subscribers", "Observed and predicted subscribers", [panel])]
    if problem.interacts:
        figures.insert(0, _density_figure(problem, fit, prediction.shares))
    return Outputs(tables, figures)


def derive(problem: Problem, fit: Fit) -> list[Table]:
    return _derived(problem, fit, Prediction.of(problem, fit))


def _derived(problem: Problem, fit: Fit, prediction: Prediction) -> list[Table]:
    a, g, shares = prediction.a, prediction.g, prediction.shares
    marginal = effects.marginal_effects(problem, fit, prediction)
    tables = [
        Table(
            "marginal_effects",
            "Marginal effects",
            pd.DataFrame({"parameter": list(marginal), "effect": np.array([*marginal.values()])}),
            "Mean change in a member's probability per unit of the term (0 to 1 for dummies). "
            "Interaction terms are taken with the other member subscribing.",
            keys=("parameter",),
            bootstrapped=("effect",),
        ),
        Table(
            "intra_household",
            "Intra-household effect",
            statistics_frame(effects.effect_summary(a, g, shares)),
            "The rise in a member's probability when the other subscribes.",
            show=problem.interacts,
            keys=("statistic",),
            bootstrapped=("value",),
        ),
        Table(
            "equilibria",
            "Equilibria",
            statistics_frame(effects.equilibria(problem, fit, prediction)),
            'Rates are subscribers per member. `selection` is the chance of "both" that '
            "scenarios use; after two steps it comes from the fit with a constant chance.",
            keys=("statistic",),
            bootstrapped=("value",),
        ),
    ]
    if not problem.interacts:
        return tables
    grid = fit.state["effect_grid"]
    density = pd.DataFrame({"effect": grid, "density": effects.effect_density(a, g, shares, grid)})
    title = "Density of the intra-household effect"
    return [
        *tables,
        Table("effect_density", title, density, keys=("effect",), bootstrapped=("density",)),
    ]


def _density_figure(problem: Problem, fit: Fit, shares: np.ndarray) -> Figure:
    grid, size = fit.state["effect_grid"], len(problem.utility.coefficients)

    def density(coefficients: np.ndarray) -> np.ndarray:
        return effects.effect_density(*problem.regressors.effects(coefficients), shares, grid)

    centre, errors = density(fit.estimates), fit.std_errors[:size]
    series = Series(grid, centre)
    if np.isfinite(errors).any():
        steps = np.where(errors > 0, errors / 10, 1e-6)
        jacobian = central_differences(density, fit.estimates[:size], steps)
        margin = Z_95 * delta_method(jacobian, fit.covariance[:size, :size])
        band = (np.maximum(centre - margin, 0), centre + margin)
        series = Series(grid, centre, "estimate, with a 95% delta-method band", bands=[band])
    panel = Panel([series], "rise in probability when the other subscribes", "density")
    return Figure("effect_density", "The intra-household effect across members", [panel])


def _fit(problem: Problem, prediction: Prediction) -> Table:
    count, shares = problem.households.subscribers, prediction.shares
    right = np.where(prediction.counts.argmax(axis=1) == count, shares, 0.0)
    correct = [*(np.bincount(count, right) / np.bincount(count, shares)), right.sum()]
    frame = pd.DataFrame({"outcome": ["0", "1", "2", "overall"], "correct": correct})
    return Table("fit", "Fit", frame, "The share whose likeliest count is the observed one.")


def _subscribers(problem: Problem, prediction: Prediction) -> Table:
    observed = np.bincount(problem.households.subscribers, prediction.shares)
    predicted = prediction.shares @ prediction.counts
    frame = pd.DataFrame({"count": [0, 1, 2], "share": observed, "predicted": predicted})
    return Table("subscribers", "Subscribers per household", frame)


def _covariates(problem: Problem) -> dict[str, np.ndarray]:
    designs = (problem.utility.direct, problem.utility.interaction)
    names = [name for design in designs for name in design.formula.written]
    return {name: problem.households.variables[name] for name in names}


def _descriptives(problem: Problem, shares: np.ndarray) -> Table:
    columns = {"subscribers": problem.households.subscribers[:, None]}
    for name, values in _covariates(problem).items():
        if is_text(values):
            columns |= {f"{name}[{v}]": values == v for v in sorted_labels(set(values.ravel()))}
        else:
            columns[name] = values
    for k, term in enumerate(problem.utility.interaction.names):
        if term.startswith("absdiff("):
            columns[term] = problem.regressors.z[:, k : k + 1]
    rows = []
    for name, values in columns.items():
        mean = shares @ values.mean(axis=1)
        sd = np.sqrt(shares @ ((values - mean) ** 2).mean(axis=1))
        rows.append((name, "household" if values.shape[1] == 1 else "member", mean, sd))
    frame = pd.DataFrame(rows, columns=["variable", "level", "mean", "sd"])
    return Table(
        "descriptives", "Descriptive statistics", frame.sort_values("level", kind="stable")
    )


def _penetration(problem: Problem, shares: np.ndarray) -> Table:
    households, utility = problem.households, problem.utility
    designs = (utility.direct, utility.interaction)
    categories = {n for d in designs for f in d.factors if f.categorical for n in f.variables}
    known = households.subscribes
    subscribes = households.subscribers[:, None] / 2 if known is None else known
    rows = []
    for name, values in _covariates(problem).items():
        grouping = is_text(values) or effects.is_dummy(values)
        grouping |= name in categories and len(pd.unique(values.ravel())) <= 50
        if grouping and (known is not None or (values[:, 0] == values[:, -1]).all()):
            for value in sorted(pd.unique(values.ravel())):
                among = np.where(values == value, np.column_stack([shares, shares]), 0.0)
                rows.append((name, as_label(value), (among * subscribes).sum() / among.sum()))
    frame = pd.DataFrame(rows, columns=["variable", "value", "rate"])
    return Table("penetration", "Penetration", frame, "Observed subscribers per member.")


def _targeting(problem: Problem, prediction: Prediction) -> Table:
    effect = effects.intra_household_effect(prediction.a, prediction.g)
    frame = pd.DataFrame(
        {
            "household": np.repeat(problem.households.ids, 2),
            "member": problem.households.members.ravel(),
            "probability": prediction.subscribing.ravel(),
            "marginal_effect": effect.ravel(),
            "multiplier": 1 + effect[:, ::-1].ravel(),
        }
    )
    note = "`multiplier` is the subscribers that a household gains when this member is won over."
    return Table("targeting", "Targeting", frame, note, excerpt=frame.nlargest(10, "multiplier"))
