"""A result on stdout, for programs."""

import json
from typing import Any

from telecli.runs.files import jsonable

MOST_JSON_ROWS = 1_000


def print_json(result: Any) -> None:
    tables = {name: frame for name, frame in result.tables.items() if len(frame) <= MOST_JSON_ROWS}
    tables.pop("covariance", None)
    estimates = {"estimates": result.estimates} if "estimates" in result.tables else {}
    tables.pop("estimates", None)
    findings = {"findings": result.findings} if result.findings else {}
    parts = {**result.record, "folder": result.folder, **findings, **estimates, "tables": tables}
    print(json.dumps(jsonable(parts)))
