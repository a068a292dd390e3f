"""What a fit and a scenario found, for the report's first lines."""

from collections.abc import Iterator

from telecli.findings import PERCENT, Effect, Evidence, Finding, percent_effect


def findings(problem: object, found: Evidence) -> Iterator[Finding]:
    usage = found.statistic("market", "usage_elasticity", unit=PERCENT, moves="usage")
    yield ["a 1% rise in the call price ", usage, ", if households keep their equipment"]
    products = found.rows("products")
    for row in products[products["rented"] == 0].nlargest(1, "stock").to_dict("records"):
        keys, name = {"phone": row["phone"]}, f"`{row['phone']}`"
        stock = found.number(
            "own_elasticities", keys, "stock_elasticity", unit=PERCENT, moves="its stock"
        )
        yield [f"a 1% rise in the price of {name}, the most owned model, ", stock]
        if not row.get("flag"):
            markup = found.number("products", keys, "markup", unit=found.money)
            price = found.number("products", keys, "price", observed=True)
            yield [f"the markup on {name} is ", markup, ", at a price of ", price]
    yield [
        "a household holds ",
        found.statistic("market", "phones_per_household"),
        " units on average",
    ]


def effects(problem: object, found: Evidence) -> Iterator[Effect]:
    summary = found.rows("summary").set_index("statistic")
    kept = found.rows("products").dropna(subset="price_after")
    old, new = (kept[price] @ kept["stock_before"] for price in ("price_before", "price_after"))
    yield percent_effect("equipment prices", old, new)
    if "profit" in summary.index:
        yield percent_effect("profits", *summary.loc["profit", ["before", "after"]])
    unit = f"{found.money} per household"
    yield Effect("consumer surplus", unit, summary["change"]["consumer_surplus"])
    yield percent_effect("usage", *summary.loc["mean_usage", ["before", "after"]])
