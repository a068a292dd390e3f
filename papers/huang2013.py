"""Huang (2013)."""

from collections.abc import Mapping

import pandas as pd

from papers.layout import GREEK, STARS_NOTE, block, errors_note, selected, stacked, with_row
from papers.paper import Paper
from telecli.runs.stored import Result

DRAWS = 50
_HOUSEHOLD = "1 + income + town + rural + central + south + children"
_DIRECT = f"{_HOUSEHOLD} + female + age + education + employed + own_income"
_COUPLE = (
    "mean(age) + mean(education) + mean(employed) + absdiff(age) + absdiff(education)"
    " + absdiff(own_income)"
)
_FULL = {"spec.direct": _DIRECT, "spec.interaction": f"{_HOUSEHOLD} + {_COUPLE}"}
_COLUMNS = {
    "A": {"spec.direct": _DIRECT, "spec.interaction": None},
    "B": {"spec.direct": _DIRECT, "spec.interaction": "1"},
    "C": _FULL,
    "D": {},
}
MONTE_CARLO_COLUMNS: dict[str, dict[str, float]] = {
    "A": {},
    "B": {"parameters.interaction.const": 3},
    "C": {"parameters.interaction.const": 8},
    "D": {"parameters.rho": -0.5},
    "E": {"estimation.bandwidth": 0.2},
    "F": {"estimation.bandwidth": 0.5},
    "G": {"simulate.households": 500},
    "H": {"simulate.households": 1000},
}
_MONTE_CARLO_ROWS = {
    "direct.const": GREEK["beta"] + "\u2080",
    "direct.h": GREEK["beta"] + "\u2081",
    "direct.x": GREEK["beta"] + "\u2082",
    "interaction.const": GREEK["gamma"] + "\u2080",
    "interaction.z": GREEK["gamma"] + "\u2081",
    "rho": GREEK["rho"],
    "intra_household.mean": "Effect, mean",
    "intra_household.sd": "Effect, std. dev.",
}
_MONTE_CARLO_MEANS = {
    "equilibria.multiple": "Pr(multiple equilibria)",
    "equilibria.truncated_above": "Pr(truncated above)",
    "equilibria.truncated_below": "Pr(truncated below)",
    "equilibria.bandwidth": "Bandwidth",
}
_HOUSEHOLDS = 3500  # of a Monte Carlo sample, unless a column changes it
_LABELS = {  # in the order of the paper's rows
    "subscribers": "Phones",
    "const": "Constant",
    "income": "Household income",
    "town": "Town",
    "rural": "Rural",
    "central": "Central",
    "south": "South",
    "children": "Children",
    "mean(age)": "Mean age",
    "mean(education)": "Mean education",
    "mean(employed)": "Mean employment",
    "absdiff(age)": "Age difference",
    "absdiff(education)": "Education difference",
    "absdiff(own_income)": "Income difference",
    "female": "Female",
    "age": "Age",
    "education": "Education",
    "employed": "Employed",
    "own_income": "Own income",
    "rho": GREEK["rho"],
}
_EFFECTS = {"mean": "Mean", "sd": "Standard deviation", "share_positive": "Share above 0"}


def write(paper: Paper) -> None:
    def fitted(run: str, changes: Mapping) -> Result:
        return paper.bootstrapped(paper.fit("huang2013", run, changes), DRAWS)

    fits = {name: fitted(name, changes) for name, changes in _COLUMNS.items()}
    _write_sample(paper, fits["C"])
    _write_coefficients(paper, 4, "Estimates", fits)
    correct = {
        name: fit.tables["fit"].set_index("outcome")["correct"] for name, fit in fits.items()
    }
    table = 100 * pd.DataFrame(correct).rename_axis("Subscribers")
    paper.table(5, "Per cent predicted correctly", table, decimals=2)
    _write_effects(paper, 6, {name: fit for name, fit in fits.items() if name != "A"})
    paper.figure(1, fits["D"], "figures/effect_density")

    cooperative = fitted("cooperative", _FULL | {"spec.selection": "cooperative"})
    games = {"Non-cooperative": fits["C"], "Cooperative": cooperative}
    _write_coefficients(paper, 9, "Estimates under two games", games)
    _write_effects(paper, 10, games)

    widths = {"Scott": fits["C"]} | {
        str(width): fitted(f"bandwidth_{width}", _FULL | {"estimation.bandwidth": width})
        for width in (0.5, 1, 2)
    }
    _write_coefficients(paper, 11, "Estimates by bandwidth", widths)
    _write_effects(paper, 12, widths)
    _write_monte_carlo(paper)


def _write_sample(paper: Paper, fit: Result) -> None:
    rows = fit.tables["descriptives"].set_index(["level", "variable"])
    table = selected(rows, {"mean": "Mean", "sd": "Std. dev."}).rename(_LABELS, level="variable")
    note = f"There are {fit.record['n_obs']:,} households of two."
    paper.table(2, "The sample", table.rename_axis(["Level", "Variable"]), note, decimals=3)
    counts = selected(fit.tables["subscribers"].set_index("count"), {"share": "Per cent"})
    paper.table(3, "Households by their phones", 100 * counts.rename_axis("Phones"), decimals=2)
    for number, title, base, others in (
        (7, "Ownership by region", "north", ["central", "south"]),
        (8, "Ownership by urbanisation", "city", ["town", "rural"]),
    ):
        table = _ownership(fit, base, others)
        paper.table(number, title, table, "In households of two.", decimals=4)


def _ownership(fit: Result, base: str, others: list[str]) -> pd.DataFrame:
    """The base group has no dummy, so its rate is what the others leave of the overall one."""
    means = fit.tables["descriptives"].set_index("variable")["mean"]
    rows = fit.tables["penetration"]
    rates = rows[rows["value"].astype(float) == 1].set_index("variable")["rate"][others]
    overall, shares = means["subscribers"] / 2, means[others]
    rest = pd.Series({base: (overall - shares @ rates) / (1 - shares.sum())})
    per_person = pd.concat([rest, rates]).rename(str.capitalize)
    return pd.DataFrame({"Phones per household": 2 * per_person, "Phones per person": per_person}).T


def _write_coefficients(paper: Paper, number: int, title: str, fits: Mapping[str, Result]) -> None:
    def in_order(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.reindex(list(_LABELS)).rename(_LABELS)

    columns, likelihoods = {}, {}
    for name, fit in fits.items():
        rows = fit.estimates.merge(fit.tables["marginal_effects"], how="left", on="parameter")
        rho = rows[rows["parameter"] == "rho"].set_index("parameter")
        columns[name, GREEK["beta"]] = in_order(pd.concat([block(rows, "direct."), rho]))
        likelihoods[name, GREEK["beta"]] = f"{fit.objective:,.1f}"
        if len(interaction := block(rows, "interaction.")):
            columns[name, GREEK["gamma"]] = in_order(interaction)
    table = with_row(stacked(columns, decimals=3), "Log-likelihood", likelihoods)
    note = f"{errors_note(fit)} Marginal effects are in brackets. {STARS_NOTE}"
    paper.table(number, title, table, note)


def _write_effects(paper: Paper, number: int, fits: Mapping[str, Result]) -> None:
    columns = {}
    for name, fit in fits.items():
        rows = fit.tables["bootstrap/intra_household"].set_index("statistic").rename(_EFFECTS)
        columns[name] = 100 * rows[["estimate", "std_error"]]
    table = stacked(columns, stars=False, decimals=2)
    paper.table(number, "The intra-household effect, in per cent", table, errors_note(fit))


def _write_monte_carlo(paper: Paper) -> None:
    columns, sizes = {}, {}
    for name, changes in MONTE_CARLO_COLUMNS.items():
        rows = paper.monte_carlo("huang2013_montecarlo", f"monte_carlo_{name}", changes)
        rows = rows.rename(columns={"mean": "estimate", "sd": "std_error"})
        estimates = rows.loc[list(_MONTE_CARLO_ROWS)].rename(_MONTE_CARLO_ROWS)
        means = rows.loc[list(_MONTE_CARLO_MEANS), ["estimate"]].rename(_MONTE_CARLO_MEANS)
        columns[name] = pd.concat([estimates, means])
        sizes[name] = f"{changes.get('simulate.households', _HOUSEHOLDS):,}"
    table = with_row(stacked(columns, stars=False, decimals=3), "Households", sizes)
    note = "Each truth stands above the mean estimate and, in parentheses, its standard deviation."
    paper.table(1, "Monte Carlo results", table, note)
