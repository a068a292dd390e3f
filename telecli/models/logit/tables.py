"""The input tables. Their columns are whatever `spec` names."""

from telecli.data.schema import TableSchema

TABLES = (
    TableSchema(
        "choices",
        "Wide: a row per occasion, with VARIABLE_ALTERNATIVE columns. "
        "Long: a row per occasion and alternative. Spending: a row per occasion, or per item "
        "bought. `spec` names the columns.",
    ),
    TableSchema(
        "predict",
        "Occasions to predict, laid out as `choices` is. What was chosen may be left out.",
        required=False,
        like="choices",
    ),
)
