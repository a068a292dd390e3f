"""The tables and figures of a durable-goods fit."""

import numpy as np
import pandas as pd

from telecli.data.values import is_text
from telecli.messages import warn
from telecli.models.durable_goods.assessment import cost_regression, fit_statistics, second_order
from telecli.models.durable_goods.market import Demand, Market
from telecli.models.durable_goods.problem import HOMES, Problem
from telecli.results import Figure, Fit, Outputs, Panel, Series, Table, series_by, statistics_frame

FLAGS = {
    "negative_sales": "negative sales",
    "negative_markup": "a negative markup",
    "markup_above_price": "a markup above their price, and so a negative cost",
}


def describe(problem: Problem, fit: Fit) -> Outputs:
    market = Market(Demand(problem, fit))
    derived = _derived(problem, fit, market)
    frames = {table.name: table.frame for table in derived}
    products, shares = frames["products"], frames["shares"]
    _warn_of_implausible(market, products)
    tables = [*derived, _elasticities(problem, market), _summary(problem), _product_range(problem)]
    tables += filter(None, [fit_statistics(problem, fit), second_order(problem, market)])
    figures = [_shares_figure(shares)] if len(shares) else []
    if products["markup"].notna().any():
        figures.append(_markups_figure(products))
    return Outputs(tables, figures)


def derive(problem: Problem, fit: Fit) -> list[Table]:
    return _derived(problem, fit, Market(Demand(problem, fit)))


def _derived(problem: Problem, fit: Fit, market: Market) -> list[Table]:
    products = _products(problem, market)
    return [
        _market(problem, fit, market),
        products,
        _shares(problem, products.frame),
        _own_elasticities(problem, market),
        _usage_elasticities(problem, fit),
        *filter(None, [cost_regression(problem, market)]),
    ]


def _products(problem: Problem, market: Market) -> Table:
    phones, price, markup = problem.phones, problem.offer.price, market.markup
    sales = market.sales(phones, market.stock)
    raised = np.column_stack([sales < 0, markup < 0, markup > price])
    frame = phones[["phone", "firm", "segment", "rented", "price"]].assign(
        stock=market.stock,
        previous_stock=market.previous_stock,
        sales=sales,
        markup=markup,
        markup_percent=100 * markup / price,
        marginal_cost=price - markup,
        profit=markup * market.paying_units(phones, market.stock),
        flag=["; ".join(np.array([*FLAGS])[row]) for row in raised],
    )
    return Table(
        "products",
        "Products",
        frame.reset_index(drop=True),
        "Sales are the change in stock since last year. A rented phone earns on its whole stock.",
        keys=("phone",),
        bootstrapped=("stock", "sales", "markup", "profit"),
    )


def _warn_of_implausible(market: Market, products: pd.DataFrame) -> None:
    counts = {text: products["flag"].str.contains(flag).sum() for flag, text in FLAGS.items()}
    if found := [f"{count} have {text}" for text, count in counts.items() if count]:
        warn(
            f"Of {len(products)} phones, {'; '.join(found)}. They are flagged in the `products` "
            "table, and kept as they are in every total."
        )
    if share := market.demand.likes_high_prices:
        warn(
            f"For {share:.1%} of households a higher price does not lower utility (h or a cost "
            "factor is not positive), so markups and surplus are not to be trusted."
        )


def _market(problem: Problem, fit: Fit, market: Market) -> Table:
    stock, demand = market.stock, market.demand
    sales = np.nansum(market.sales(problem.phones, stock)) if problem.has_last_year else np.nan
    values = {
        "stock": stock.sum(),
        "previous_stock": market.previous_stock.sum(),
        "sales": sales,
        "phones_per_household": stock.sum() / problem.population,
        "rented_share": stock[problem.offer.rented].sum() / stock.sum(),
        "mean_usage": demand.shares @ market.holdings.usage,
        "usage_elasticity": demand.shares @ (demand.index.log_usage - demand.index.level),
        "mean_log_likelihood": fit.objective / fit.n_obs,
    }
    note = f"Stocks and sales are phones, among {problem.population:,.0f} households."
    return Table(
        "market",
        "Market",
        statistics_frame(values),
        note,
        show=True,
        keys=("statistic",),
        bootstrapped=("value",),
    )


def _shares(problem: Problem, products: pd.DataFrame) -> Table:
    answers, size = problem.answers, len(products) + 1
    part = 1 / np.bincount(answers.household)[answers.household]
    held = np.bincount(answers.first, part, size) + np.bincount(answers.second, part, size)
    owned = products.assign(sample_stock=held[:-1])[products["rented"] == 0]
    margins = [{}, {"segment": "all"}, {"firm": "all"}, {"firm": "all", "segment": "all"}]
    quantities = ["stock", "sample_stock", "sales"]
    cells = pd.concat([owned.assign(**margin) for margin in margins])
    totals = cells.groupby(["firm", "segment"])[[*quantities, "profit"]].sum(min_count=1)
    frame = (100 * totals[quantities] / owned[quantities].sum()).add_suffix("_share")
    frame = frame.assign(profit=totals["profit"]).reset_index()
    frame = frame.sort_values(["firm", "segment"], key=lambda labels: labels.mask(labels == "all"))
    return Table(
        "shares",
        "Shares by firm and segment",
        frame.reset_index(drop=True),
        "Per cent, without rented phones. A vague answer is split evenly over what fits it.",
        keys=("firm", "segment"),
        bootstrapped=("stock_share", "sales_share", "profit"),
    )


def _responses(
    problem: Problem, market: Market, phone: np.ndarray, wrt: np.ndarray
) -> pd.DataFrame:
    slope, price = market.jacobian[wrt, phone], problem.offer.price[wrt]
    ids, sales = problem.phones["phone"].to_numpy(), market.sales(problem.phones, market.stock)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "stock_elasticity": slope * price / market.stock[phone],
            "sales_elasticity": slope * price / sales[phone],
            "sales_percent_per_step": 100 * slope * problem.config.spec.price_step / sales[phone],
        }
    return pd.DataFrame({"phone": ids[phone], "wrt": ids[wrt], **columns})


def _step_note(problem: Problem) -> str:
    step = problem.config.spec.price_step
    return f"`sales_percent_per_step` is the linear effect of a price higher by {step:g}."


def _elasticities(problem: Problem, market: Market) -> Table:
    phone, wrt = np.indices(market.jacobian.shape).reshape(2, -1)
    frame = _responses(problem, market, phone, wrt)
    return Table("elasticities", "Price elasticities", frame, _step_note(problem))


def _own_elasticities(problem: Problem, market: Market) -> Table:
    each = np.arange(len(problem.phones))
    frame = _responses(problem, market, each, each).drop(columns="wrt")
    return Table(
        "own_elasticities",
        "Own-price elasticities",
        frame,
        _step_note(problem),
        keys=("phone",),
        bootstrapped=("stock_elasticity", "sales_elasticity"),
    )


def _usage_elasticities(problem: Problem, fit: Fit) -> Table:
    money = fit.estimates[problem.utility.block("income")]
    elasticity = -fit.parameters["beta"] * money * problem.offer.call_price
    return Table(
        "usage_elasticities",
        "Elasticity of usage by the call price",
        pd.DataFrame({"term": problem.utility.designs["income"].names, "elasticity": elasticity}),
        "Given the equipment. A household's is the sum over its terms of `spec.income`.",
        keys=("term",),
        bootstrapped=("elasticity",),
    )


def _summary(problem: Problem) -> Table:
    households, rows = problem.households, []
    frames = {
        "households": households.assign(phones=households[["phone1", "phone2"]].ne("").sum(axis=1)),
        "phones": problem.phones,
    }
    names = {"households": ["usage", "recent", "phones"], "phones": ["price", "rented"]}
    for block, table in HOMES.items():
        names[table] += problem.utility.designs[block].formula.written
    for table, frame in frames.items():
        for name in dict.fromkeys(names[table]):
            columns = frame[[name]]
            if is_text(frame[name].to_numpy()):
                columns = pd.get_dummies(frame[name]).add_prefix(f"{name}[").add_suffix("]")
            rows += [(table, label, v.mean(), v.std()) for label, v in columns.items()]
    frame = pd.DataFrame(rows, columns=["table", "variable", "mean", "sd"])
    return Table("summary_statistics", "Summary statistics", frame)


def _product_range(problem: Problem) -> Table:
    phones = problem.phones.query("on_market == 1 and rented == 0")
    frame = phones.groupby(["firm", "segment"])["price"].agg(models="size", mean_price="mean")
    return Table("product_range", "Models on sale", frame.reset_index())


def _shares_figure(shares: pd.DataFrame) -> Figure:
    panels = []
    for by, other in (("firm", "segment"), ("segment", "firm")):
        rows = shares[(shares[other] == "all") & (shares[by] != "all")].nlargest(15, "stock_share")
        columns = {"sample": "sample_stock_share", "fitted": "stock_share"}
        bars = [Series(rows[by], rows[column], label, "bars") for label, column in columns.items()]
        panels.append(Panel(bars, by, "per cent of bought phones"))
    return Figure("shares", "Fitted and sample shares of the stock", panels)


def _markups_figure(products: pd.DataFrame) -> Figure:
    priced = products.dropna(subset="markup")
    priced = priced.assign(segment=priced["segment"].mask(priced["rented"] == 1, "rented"))
    series = series_by(priced, "segment", "price", "markup", kind="points")
    panel = Panel(series, "price or yearly fee (money)", "markup (money)", reference=0)
    return Figure("markups", "Markups against prices", [panel])
