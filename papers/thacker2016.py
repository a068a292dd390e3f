"""Thacker (2016), chapters II to IV."""

import pandas as pd

from papers.layout import STARS_NOTE, block, crossed, errors_note, selected, stacked, with_row
from papers.paper import Paper
from telecli.runs.stored import Result

DRAWS = 50
_YEARS, _QUARTERS = (1994, 2003, 2012), ("2010Q1", "2012Q1", "2014Q1", "2014Q3")
_CHOICES = {"none": "None", "land": "Landline", "cell": "Cell", "both": "Both"}
_QUANTILES = {
    "q05": "5%",
    "q25": "25%",
    "median": "Median",
    "q75": "75%",
    "q95": "95%",
    "sd": "Std. dev.",
}
_MODELS = {
    "prior_probability": "Prior probability",
    "log_marginal_likelihood": "Log marginal likelihood",
    "posterior_probability": "Posterior probability",
}
_COSTS = {
    "release_cost.mean": "Release cost, mean",
    "release_cost.sd": "Release cost, std. dev.",
    "entry_cost.mean": "Entry cost, mean",
    "entry_cost.sd": "Entry cost, std. dev.",
    "scrap_value.mean": "Scrap value, mean",
    "scrap_value.sd": "Scrap value, std. dev.",
    "fixed_cost.mean": "Cost of offering a device",
    "fixed_cost.sd": "Withdrawal shock, std. dev.",
}
_SMALL = {"simulate.occasions": 29_600, "spec.expenditure.by": ["region"]}


def write(paper: Paper) -> None:
    _write_logits(paper)
    _write_moving_logit(paper)
    _write_smartphones(paper)
    _write_game(paper)


def _write_logits(paper: Paper) -> None:
    size = _SMALL if paper.quick else {}
    without_price = size | {"spec.alternative": "0", "counterfactuals": {}}
    fits = {
        "Multinomial": paper.fit("thacker2016_logit", "multinomial", without_price),
        "Conditional": paper.fit("thacker2016_logit", "conditional", size),
        "Mixed": paper.fit("thacker2016_mixed_logit", "mixed", size),
    }
    plain, priced = fits["Multinomial"], fits["Conditional"]
    note = f"{errors_note(plain)} {STARS_NOTE}"
    _write_sample(paper, (1, 2), plain.tables["shares_over_time"], plain)
    based = f"Landline alone is the base. {note}"
    paper.table(3, "Multinomial logit", _coefficients({"": plain}).droplevel(0, axis=1), based)
    effects = plain.tables["marginal_effects"].set_index("variable").groupby("alternative")
    columns = {label: effects.get_group(name) for name, label in _CHOICES.items()}
    paper.table(4, "Average marginal effects", stacked(columns, decimals=5), note)
    table = _coefficients({name: fits[name] for name in ("Conditional", "Mixed")})
    mixed = (
        "The mixed logit has a synthetic sample of its own, and its price rows describe the log of "
        "the dislike of price."
    )
    paper.table(5, "Conditional and mixed logit", table, f"{mixed} {based}")
    gamma = priced.tables["gamma"].set_index("profile")
    by_year = {year: gamma[gamma["time"].astype(int) == year] for year in _YEARS}
    table = stacked(by_year, stars=False, decimals=3)
    paper.table(6, "Gamma for three kinds of household", table, errors_note(priced))
    parts = {name: f.tables["gamma_decomposition"].set_index("term") for name, f in fits.items()}
    paper.table(7, "The parts of Gamma", stacked(parts, decimals=4), note)
    paper.figure(1, plain, "figures/shares_over_time")
    paper.figure("2-4", plain, "figures/profiles_year")
    paper.figure("5-8", plain, "figures/profiles_age")


def _write_sample(
    paper: Paper, numbers: tuple[int, int], by_year: pd.DataFrame, fit: Result
) -> None:
    """`numbers` are those of the tables of shares and of means."""
    of_shares, of_means = numbers
    shares = 100 * crossed(by_year, by_year.columns[0], "alternative", "observed")
    choices = {name: label for name, label in _CHOICES.items() if name in shares}
    table = selected(shares, choices).rename_axis("Year")
    table["Total"] = table.sum(axis="columns")
    table["Landline or both"] = shares["land"] + shares["both"]
    table["Cell or both"] = shares["cell"] + shares["both"]
    paper.table(of_shares, "Choices by year, in per cent", table, decimals=2)
    means = crossed(fit.tables["means_by_choice"], "alternative", "variable", "mean")
    table = means.loc[list(choices)].rename(choices).rename_axis(None)
    table = table.drop(columns="year", errors="ignore")
    paper.table(of_means, "Means by choice", table, decimals=2)


def _coefficients(fits: dict[str, Result]) -> pd.DataFrame:
    """The price's coefficient and spread hold for all choices, and stand in the first column."""
    columns, likelihoods = {}, {}
    for label, fit in fits.items():
        for name in ("none", "cell", "both"):
            columns[label, _CHOICES[name]] = block(fit.estimates, f"{name}.")
        first = label, _CHOICES["none"]
        spreads = block(fit.estimates, "sd.").rename(lambda term: f"{term}, std. dev.")
        columns[first] = pd.concat([columns[first], block(fit.estimates, "common."), spreads])
        likelihoods[first] = f"{fit.objective:,.1f}"
    return with_row(stacked(columns, decimals=5), "Log-likelihood", likelihoods)


def _write_moving_logit(paper: Paper) -> None:
    fit = paper.fit("thacker2016_time_varying", "time_varying")
    posterior = fit.tables["posterior"]
    kinds, coefficients = posterior["parameter"].str.split(".", n=1, expand=True).T.to_numpy()
    posterior = posterior.assign(Coefficient=coefficients, Parameter=kinds)
    priors = posterior.drop_duplicates(["Parameter", "prior"]).set_index("Parameter")
    paper.table(8, "Priors", selected(priors, {"prior": "Prior"}))
    _write_sample(paper, (10, 9), fit.tables["shares"], fit)
    _write_median_household(paper, fit)

    paths = fit.tables["coefficient_paths"].sort_values(["coefficient", "period"], kind="stable")
    paths = selected(paths.set_index(["coefficient", "period"]), _QUANTILES)
    paths = paths.rename_axis(["Coefficient", "Year"])
    years = paths.index.get_level_values("Year")
    ends = paths[years.isin([years.min(), years.max()])]
    paper.table(12, "Coefficients in the first and last year", ends, decimals=4)
    models = selected(fit.tables["model_comparison"].set_index("model"), _MODELS)
    paper.table(13, "Model comparison", models.rename_axis("Model"), decimals=3)
    ordered = posterior.sort_values("Coefficient", kind="stable")
    table = selected(ordered.set_index(["Coefficient", "Parameter"]), _QUANTILES)
    paper.table(19, "Posterior of the parameters", table, decimals=4)
    paper.table(20, "Coefficients in every year", paths, decimals=4)
    paper.figure("9-15", fit, "figures/coefficient_paths")


def _write_median_household(paper: Paper, fit: Result) -> None:
    name = "old_price_sensitivity"
    rows = paper.scenarios(fit, [name]).tables[f"{name}/median_household"]
    rows = rows.astype({"period": int}).set_index(["period", "alternative"])
    first, last = rows.loc[_YEARS[0]], rows.loc[_YEARS[-1]]
    columns = {
        "(1)": first["utility_before"],
        "(2)": last["utility_after"],
        "(3)": last["utility_before"],
    }
    table = pd.DataFrame(columns).loc[["land", "cell", "both"]].rename(_CHOICES)
    note = (
        "Column 1 is for 1994 and column 3 for 2012. Column 2 is for 2012, with the price "
        "coefficient of 1994. They are posterior means, at each year's median prices."
    )
    paper.table(11, "A median household's utilities", table.rename_axis("Choice"), note, decimals=3)


def _write_smartphones(paper: Paper) -> None:
    demand = paper.fit("thacker2016_blp", "demand")
    note = f"{errors_note(demand)} {STARS_NOTE}"
    windows = demand.tables["expanding_window"].set_index("parameter")
    columns = {end: windows[windows["window_end"] == end] for end in _QUARTERS}
    paper.table(15, "Demand as it is learnt", stacked(columns, decimals=5), note)
    costs = stacked({"Estimate": block(demand.estimates, "costs.")}, decimals=4)
    paper.table(16, "Log marginal cost", costs, note)
    paper.figure("16_and_18", demand, "figures/shares_by_firm")
    paper.figure(17, demand, "figures/firm_sales")
    paper.figure(19, demand, "figures/shares_by_android")


def _write_game(paper: Paper) -> None:
    game = paper.fit("thacker2016_oligopoly", "game")
    note = f"Standard errors are in parentheses, and take demand as known. {STARS_NOTE}"
    policies = game.tables["policies"].set_index("term").groupby("decision", sort=False)
    columns = {str(decision).capitalize(): rows for decision, rows in policies}
    paper.table(17, "Firms' policies", stacked(columns, decimals=3), note)
    makers = ("incumbent", "entrant")
    columns = {who.capitalize(): block(game.estimates, f"transition.{who}.") for who in makers}
    paper.table(18, "Attributes of new products", stacked(columns, decimals=3), note)
    drawn = paper.bootstrapped(game, DRAWS)
    costs = drawn.estimates.set_index("parameter").loc[list(_COSTS)].rename(_COSTS)
    note = f"{errors_note(drawn)} {STARS_NOTE}"
    paper.table(14, "Dynamic costs", stacked({"Estimate (millions)": costs}, decimals=1), note)
