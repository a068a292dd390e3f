"""The input tables: those of `blp`, as a panel of firms and their products."""

from dataclasses import replace

from telecli.data.schema import Column, TableSchema
from telecli.models.blp.tables import AGENTS
from telecli.models.blp.tables import PRODUCTS as MARKET_PRODUCTS

_REQUIRED = ("prices", "firm_ids", "product_ids")

PRODUCTS = TableSchema(
    "products",
    "A row per product and period on sale, with its attributes and instruments. Entry, exit, "
    "releases and withdrawals are read off which rows exist.",
    (
        *(
            replace(column, required=column.required or column.name in _REQUIRED)
            for column in MARKET_PRODUCTS.columns
            if column.name != "nesting_ids"
        ),
        Column("age", description="Periods since release", required=False, at_least=0),
        Column("period", "integer", "By default the order of market_ids", required=False),
        Column("industry_ids", "label", "Tells independent histories apart", required=False),
    ),
    if_missing="Fill it in. With `missing: drop`, a product may lack instruments but nothing else.",
)
_INDUSTRY = Column("industry_ids", "label", "If industries share market ids", required=False)
TABLES = (PRODUCTS, replace(AGENTS, columns=(*AGENTS.columns, _INDUSTRY)))
