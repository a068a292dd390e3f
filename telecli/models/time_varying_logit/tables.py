"""The input table. Its columns are whatever `spec` names."""

from telecli.data.schema import TableSchema

TABLES = (
    TableSchema(
        "choices",
        "Repeated cross-sections in any layout that `logit` reads, with a column for the period. "
        "`spec` names the columns.",
    ),
)
