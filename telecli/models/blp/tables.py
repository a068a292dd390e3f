"""The input tables, with pyblp's column names. Characteristics are whatever `spec` names."""

from telecli.data.schema import Column, TableSchema

_NOT_ON_SALE = "Leave out a product that is not on sale, or pool markets until it has sales."

PRODUCTS = TableSchema(
    "products",
    "A row per product and market, with its characteristics and any excluded instruments "
    "(demand_instruments0, ..., supply_instruments0, ...).",
    (
        Column("market_ids", "label", "The market: a place, a period or both"),
        Column(
            "shares",
            description="Share of all potential consumers; or give quantity and market_size",
            required=False,
            above=0,
            advice=_NOT_ON_SALE,
        ),
        Column("quantity", description="Units sold", required=False, above=0, advice=_NOT_ON_SALE),
        Column("market_size", description="Potential consumers", required=False, above=0),
        Column("prices", description="Price", required=False),
        Column("firm_ids", "label", "The owner; needed for costs and mergers", required=False),
        Column("product_ids", "label", "The product", required=False),
        Column("nesting_ids", "label", "The nest, unless spec.nests says other", required=False),
    ),
    key=("market_ids", "product_ids"),
)
AGENTS = TableSchema(
    "agents",
    "A row per simulated consumer and market, with demographics and taste draws (nodes0, ...).",
    (
        Column("market_ids", "label", "The market"),
        Column("weights", description="Integration weight; by default equal", required=False),
    ),
    required=False,
)
TABLES = (PRODUCTS, AGENTS)
