"""Foncel and Ivaldi (1999)."""

import pandas as pd

from papers.layout import GREEK, crossed, selected
from papers.paper import Paper
from telecli.reporting.latex import LANDSCAPE
from telecli.runs.stored import Result

MILLION = 1e6
_SHOWN = {"aw": 2, "cd": 3, "ob": 6, "tb": 6}  # models of each segment in Tables 6 and 7
_SEGMENTS = {"ob": "One-block", "tb": "Two-block", "cd": "Cordless", "aw": "Answering"}
_MOMENTS = {"mean": "Mean", "sd": "Std. dev."}
_BLOCKS = {  # by how their parameters' names start
    "usage": f"Taste for calls, {GREEK['theta']}",
    "income": "Utility of income, h",
    "quality": f"Quality, {GREEK['psi']}",
    "rho": "Cost factors",
    "valuation": f"Valuation, {GREEK['xi']}",
    "": "Other parameters",
}


def write(paper: Paper) -> None:
    fit = paper.fit("foncel_ivaldi1999", "exact")
    _write_estimates(paper, fit)
    shares = fit.tables["shares"].assign(profit=fit.tables["shares"]["profit"] / MILLION)
    for number, column, title in (
        (2, "stock_share", "Estimated shares of the stock, in per cent"),
        (3, "sample_stock_share", "Shares of the sample's stock, in per cent"),
        (4, "sales_share", "Estimated shares of sales, in per cent"),
        (8, "profit", "Profits, in millions"),
    ):
        matrix = selected(crossed(shares, "firm", "segment", column), _SEGMENTS | {"all": "All"})
        firms = matrix["All"].drop("all").sort_values(ascending=False).index
        table = matrix.loc[[*firms, "all"]].rename(_brand).rename_axis("Firm")
        paper.table(number, title, table, decimals=2)
    _write_products(paper, fit)
    _write_appendix(paper, fit)


def _brand(firm: str) -> str:
    return firm.replace("_", " ").title()


def _write_estimates(paper: Paper, fit: Result) -> None:
    rows = fit.estimates
    blocks = [
        next(start for start in _BLOCKS if name.startswith(start)) for name in rows["parameter"]
    ]
    rows = rows.assign(
        Block=pd.Categorical(blocks, list(_BLOCKS)).rename_categories(_BLOCKS),
        Variable=rows["parameter"].str.rpartition(".")[2],
        t_ratio=(rows["estimate"] / rows["std_error"]).map("{:.2f}".format, na_action="ignore"),
    )
    rows = rows.sort_values("Block", kind="stable").set_index(["Block", "Variable"])
    headings = {"estimate": "Estimate", "std_error": "Standard error", "t_ratio": "t-ratio"}
    r2 = fit.tables["fit"].set_index("statistic")["value"]["pseudo_r2"]
    note = f"Errors are White's, and mu is fixed. The pseudo R-squared is {r2:.3f}."
    paper.table(1, "Estimates", selected(rows, headings), note, decimals=6)


def _write_products(paper: Paper, fit: Result) -> None:
    products = fit.tables["products"].set_index("phone")
    products = products.assign(profit=products["profit"] / MILLION)
    sold = products.dropna(subset="sales")
    shown = pd.concat(sold[sold["segment"] == s].nlargest(n, "sales") for s, n in _SHOWN.items())
    numbers = shown.groupby("segment").cumcount() + 1
    codes = shown["segment"].str.upper() + numbers.astype(str)

    matrix = crossed(fit.tables["elasticities"], "phone", "wrt", "sales_percent_per_step")
    matrix = matrix.loc[shown.index, shown.index].rename(index=codes, columns=codes).astype(object)
    matrix.loc["Price"] = [f"{price:.0f}" for price in shown["price"]]
    note = (
        "Per cent change in the row's sales when the column's price rises by 50. The models are "
        "the best sellers of each segment, as in Table 7."
    )
    matrix = matrix.rename_axis(None)
    paper.table(6, "Responses to prices", matrix, note, decimals=2, room=LANDSCAPE)

    named = shown.assign(Brand=shown["firm"].map(_brand), Model=shown.index, Type=codes)
    amounts = {"price": "Price", "markup_percent": "% markup", "markup": "Markup"}
    table = selected(named.set_index(["Type", "Brand", "Model"]), amounts | {"profit": "Profit"})
    paper.table(7, "Markups and profits", table, "Profits are in millions.", decimals=2)

    rented = products[products["rented"] == 1].dropna(subset="markup").rename_axis("Model")
    rented = rented.assign(stock=rented["stock"] / MILLION)
    table = selected(rented, {"markup": "Markup", "stock": "Stock", "profit": "Profit"})
    paper.table(9, "Profits on renting", table, "Stocks and profits are in millions.", decimals=2)


def _write_appendix(paper: Paper, fit: Result) -> None:
    statistics = fit.tables["summary_statistics"].set_index(["table", "variable"])
    statistics = selected(statistics, _MOMENTS).rename_axis(["", "Variable"])
    paper.table("A1", "The households", statistics.loc["households"], decimals=3)
    paper.table("A2", "The phones", statistics.loc["phones"], decimals=3)
    sold = fit.tables["products"].dropna(subset="sales")
    prices = sold.groupby("segment")["price"].agg(mean="mean", sd="std").loc[list(_SEGMENTS)]
    prices.loc["Whole market"] = sold["price"].mean(), sold["price"].std()
    table = selected(prices, _MOMENTS).rename(_SEGMENTS).rename_axis("Type")
    paper.table("A3", "Prices by segment", table, decimals=2)
    counts = crossed(fit.tables["product_range"], "firm", "segment", "models").fillna(0)
    table = selected(counts, _SEGMENTS).rename(_brand).rename_axis("Firm")
    paper.table("A4", "Models on sale", table)
