"""The input table. Its columns are whatever `spec` names."""

from telecli.data.schema import TableSchema

TABLES = (
    TableSchema(
        "choices",
        "Wide: a row per occasion, with VARIABLE_ALTERNATIVE columns. "
        "Long: a row per occasion and alternative. Spending: a row per occasion, or per item "
        "bought. `spec` names the columns.",
    ),
)
