"""Thacker (2016), chapters II to IV."""

import pandas as pd

from papers.layout import STARS_NOTE, block, crossed, errors_note, stacked, with_row
from papers.paper import Paper
from telecli.runs.stored import Result

DRAWS = 100
_YEARS, _QUARTERS = (1994, 2003, 2012), ("2010Q1", "2012Q1", "2014Q1", "2014Q3")
_QUANTILES = ["q05", "q25", "median", "q75", "q95", "sd"]
_SMALL = {"simulate.occasions": 29_600, "spec.expenditure.by": ["region"]}


def write(paper: Paper) -> None:
    _write_logits(paper)
    _write_moving_logit(paper)
    _write_smartphones(paper)


def _write_logits(paper: Paper) -> None:
    size = _SMALL if paper.quick else {}
    fits = {
        "multinomial": paper.fit(
            "thacker2016_logit", "multinomial", size | {"spec.alternative": "0"}
        ),
        "conditional": paper.fit("thacker2016_logit", "conditional", size),
        "mixed": paper.fit("thacker2016_mixed_logit", "mixed", size),
    }
    plain, priced = fits["multinomial"], fits["conditional"]
    note = f"{errors_note(plain)} {STARS_NOTE}"
    paper.table(
        1, "Choices by year, in per cent", _shares(plain.tables["shares_over_time"], "time")
    )
    paper.table(
        2,
        "Means by choice",
        crossed(plain.tables["means_by_choice"], "alternative", "variable", "mean"),
    )
    paper.table(3, "Multinomial logit", _coefficients({"": plain}), note)
    effects = plain.tables["marginal_effects"].set_index("variable").groupby("alternative")
    paper.table(4, "Average marginal effects", stacked(dict(iter(effects))), note)
    table = _coefficients({f"{name}: ": fits[name] for name in ("conditional", "mixed")})
    paper.table(5, "Conditional and mixed logit", table, note)
    gamma = priced.tables["gamma"].set_index("profile")
    by_year = {year: gamma[gamma["time"].astype(int) == year] for year in _YEARS}
    paper.table(
        6, "Gamma for three kinds of household", stacked(by_year, stars=False), errors_note(priced)
    )
    parts = {
        name: fit.tables["gamma_decomposition"].set_index("term") for name, fit in fits.items()
    }
    paper.table(7, "The parts of Gamma", stacked(parts), note)
    paper.figure(1, plain, "figures/shares")
    paper.figure("2-4", plain, "figures/profiles_year")
    paper.figure("5-8", plain, "figures/profiles_age")


def _shares(rows: pd.DataFrame, time: str) -> pd.DataFrame:
    shares = 100 * crossed(rows, time, "alternative", "observed")
    shares = shares.filter(["none", "land", "cell", "both"])
    return shares.assign(
        land_or_both=shares["land"] + shares["both"], cell_or_both=shares["cell"] + shares["both"]
    )


def _coefficients(fits: dict[str, Result]) -> pd.DataFrame:
    columns, likelihoods = {}, {}
    for label, fit in fits.items():
        for name in ("none", "cell", "both", "common", "sd"):
            if len(rows := block(fit.estimates, f"{name}.")):
                columns[label + name] = rows
        likelihoods[f"{label}none"] = f"{fit.objective:,.1f}"
    return with_row(stacked(columns), "log-likelihood", likelihoods)


def _write_moving_logit(paper: Paper) -> None:
    fit = paper.fit("thacker2016_time_varying", "time_varying")
    posterior = fit.tables["posterior"].set_index("parameter")
    paths = fit.tables["coefficient_paths"].sort_values(["coefficient", "period"], kind="stable")
    ends = paths[paths["period"].isin([paths["period"].min(), paths["period"].max()])]
    paper.table(8, "Priors", posterior[["prior"]])
    paper.table(
        9,
        "Means by choice",
        crossed(fit.tables["means_by_choice"], "alternative", "variable", "mean"),
    )
    paper.table(10, "Choices by year, in per cent", _shares(fit.tables["shares"], "period"))
    paper.table(
        12,
        "Coefficients in the first and last year",
        ends.set_index(["coefficient", "period"])[_QUANTILES],
    )
    paper.table(13, "Model comparison", fit.tables["model_comparison"].set_index("model"))
    paper.table(19, "Posterior of the parameters", posterior[_QUANTILES])
    paper.table(
        20, "Coefficients in every year", paths.set_index(["coefficient", "period"])[_QUANTILES]
    )
    paper.figure("9-15", fit, "figures/coefficient_paths")


def _write_smartphones(paper: Paper) -> None:
    demand = paper.fit("thacker2016_blp", "demand")
    note = f"{errors_note(demand)} {STARS_NOTE}"
    windows = demand.tables["expanding_window"].set_index("parameter")
    columns = {end: windows[windows["window_end"] == end] for end in _QUARTERS}
    paper.table(15, "Demand as it is learnt", stacked(columns), note)
    paper.table(
        16, "Log marginal cost", stacked({"estimate": block(demand.estimates, "costs.")}), note
    )
    paper.figure("16-17", demand, "figures/shares_by_android")
    paper.figure(18, demand, "figures/shares_by_firm")
    paper.figure(19, demand, "figures/firm_sales")

    game = paper.fit("thacker2016_oligopoly", "game")
    policies = game.tables["policies"].set_index("term").groupby("decision", sort=False)
    paper.table(
        17,
        "Firms' policies",
        stacked(dict(iter(policies))),
        f"Standard errors are in parentheses. {STARS_NOTE}",
    )
    transitions = block(game.estimates, "transition.")
    paper.table(18, "Attributes of new products", stacked({"estimate": transitions}), STARS_NOTE)
    drawn = paper.bootstrapped(game, DRAWS)
    costs = drawn.estimates.set_index("parameter").filter(regex=r"_(cost|value)\.", axis=0)
    paper.table(
        14, "Dynamic costs", stacked({"estimate": costs}), f"{errors_note(drawn)} {STARS_NOTE}"
    )
