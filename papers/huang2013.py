"""Huang (2013)."""

from collections.abc import Mapping

import pandas as pd

from papers.layout import STARS_NOTE, block, errors_note, stacked, with_row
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
_MONTE_CARLO = {
    "A": {},
    "B": {"parameters.interaction.const": 3},
    "C": {"parameters.interaction.const": 8},
    "D": {"parameters.rho": -0.5},
    "E": {"estimation.bandwidth": 0.2},
    "F": {"estimation.bandwidth": 0.5},
    "G": {"simulate.households": 500},
    "H": {"simulate.households": 1000},
}


def write(paper: Paper) -> None:
    def fitted(run: str, changes: Mapping) -> Result:
        return paper.bootstrapped(paper.fit("huang2013", run, changes), DRAWS)

    fits = {name: fitted(name, changes) for name, changes in _COLUMNS.items()}
    _write_sample(paper, fits["C"])
    _write_coefficients(paper, 4, "Estimates", fits)
    correct = {
        name: fit.tables["fit"].set_index("outcome")["correct"] for name, fit in fits.items()
    }
    paper.table(5, "Per cent predicted correctly", 100 * pd.DataFrame(correct))
    _write_effects(paper, 6, {name: fit for name, fit in fits.items() if name != "A"})
    paper.figure(1, fits["D"], "figures/effect_density")

    cooperative = fitted("cooperative", _FULL | {"spec.selection": "cooperative"})
    games = {"non-cooperative": fits["C"], "cooperative": cooperative}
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
    paper.table(2, "The sample", fit.tables["descriptives"].set_index(["level", "variable"]))
    counts = fit.tables["subscribers"].set_index("count")[["share"]]
    paper.table(3, "Per cent of households, by their subscribers", 100 * counts)


def _write_coefficients(paper: Paper, number: int, title: str, fits: Mapping[str, Result]) -> None:
    columns, likelihoods = {}, {}
    for name, fit in fits.items():
        rows = fit.estimates.merge(fit.tables["marginal_effects"], how="left", on="parameter")
        rho = rows[rows["parameter"] == "rho"].set_index("parameter")
        columns[f"{name}: \u03b2"] = pd.concat([block(rows, "direct."), rho])
        likelihoods[f"{name}: \u03b2"] = f"{fit.objective:,.3f}"
        if len(interaction := block(rows, "interaction.")):
            columns[f"{name}: \u03b3"] = interaction
    note = f"{errors_note(fit)} Marginal effects are in brackets. {STARS_NOTE}"
    paper.table(number, title, with_row(stacked(columns), "log-likelihood", likelihoods), note)


def _write_effects(paper: Paper, number: int, fits: Mapping[str, Result]) -> None:
    columns = {
        name: 100
        * fit.tables["bootstrap/intra_household"].set_index("statistic")[["estimate", "std_error"]]
        for name, fit in fits.items()
    }
    note = errors_note(next(iter(fits.values())))
    paper.table(
        number, "The intra-household effect, in per cent", stacked(columns, stars=False), note
    )


def _write_monte_carlo(paper: Paper) -> None:
    columns = {}
    for name, changes in _MONTE_CARLO.items():
        rows = paper.monte_carlo("huang2013_montecarlo", f"monte_carlo_{name}", changes)
        columns[name] = rows.rename(
            columns={"mean": "estimate", "sd": "std_error", "truth": "effect"}
        )
    note = "Mean estimates, with standard deviations in parentheses and the truth in brackets."
    paper.table(1, "Monte Carlo results", stacked(columns, stars=False), note)
