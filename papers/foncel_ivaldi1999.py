"""Foncel and Ivaldi (1999)."""

import pandas as pd

from papers.layout import crossed
from papers.paper import Paper
from telecli.runs.stored import Result

MILLION = 1e6
_SHOWN = {"aw": 2, "cd": 3, "ob": 6, "tb": 6}  # models of each segment in Tables 6 and 7


def write(paper: Paper) -> None:
    fit = paper.fit("foncel_ivaldi1999", "exact")
    table = fit.estimates.set_index("parameter")[["estimate", "std_error"]]
    r2 = fit.tables["fit"].set_index("statistic")["value"]["pseudo_r2"]
    note = f"Errors are White's. The pseudo R-squared is {r2:.3f}."
    paper.table(1, "Estimates", table.assign(t_ratio=table["estimate"] / table["std_error"]), note)
    shares = fit.tables["shares"].assign(profit=fit.tables["shares"]["profit"] / MILLION)
    for number, column, title in (
        (2, "stock_share", "Estimated shares of the stock, in per cent"),
        (3, "sample_stock_share", "Shares of the sample's stock, in per cent"),
        (4, "sales_share", "Estimated shares of sales, in per cent"),
        (8, "profit", "Profits, in millions"),
    ):
        matrix = crossed(shares, "firm", "segment", column)
        paper.table(number, title, matrix[[*matrix.columns.drop("all"), "all"]])
    _write_products(paper, fit)
    _write_appendix(paper, fit)


def _write_products(paper: Paper, fit: Result) -> None:
    products = fit.tables["products"].set_index("phone")
    products = products.assign(profit=products["profit"] / MILLION)
    sold = products.dropna(subset="sales")
    shown = pd.concat(sold[sold["segment"] == s].nlargest(n, "sales") for s, n in _SHOWN.items())
    matrix = crossed(fit.tables["elasticities"], "phone", "wrt", "sales_percent_per_step")
    matrix = matrix.loc[shown.index, shown.index]
    matrix.loc["price"] = shown["price"]
    note = "Per cent change in the row's sales when the column's price rises by 50."
    paper.table(6, "Responses to prices", matrix, f"{note} The best sellers of each segment.")
    columns = ["firm", "segment", "price", "markup_percent", "markup", "profit"]
    paper.table(7, "Markups and profits", shown[columns], "Profits are in millions.")
    rented = products[products["rented"] == 1].dropna(subset="markup")
    table = rented.assign(stock=rented["stock"] / MILLION)[["markup", "stock", "profit"]]
    paper.table(9, "Profits on renting", table, "Stocks and profits are in millions.")


def _write_appendix(paper: Paper, fit: Result) -> None:
    statistics = fit.tables["summary_statistics"].set_index(["table", "variable"])
    paper.table("A1", "The households", statistics.loc["households"])
    paper.table("A2", "The phones", statistics.loc["phones"])
    prices = fit.tables["products"].dropna(subset="sales").groupby("segment")["price"]
    paper.table("A3", "Prices by segment", prices.agg(mean="mean", sd="std"))
    paper.table(
        "A4", "Models on sale", crossed(fit.tables["product_range"], "firm", "segment", "models")
    )
