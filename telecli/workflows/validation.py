"""`validate`: check a config and its data, and show what was read."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from telecli.config.loader import ConfigLike, Overrides
from telecli.messages import collect_warnings
from telecli.reporting.display import shown_table
from telecli.reporting.publisher import new_section
from telecli.results import Table
from telecli.runs.files import json_bytes, jsonable
from telecli.runs.stored import Result
from telecli.workflows.bindings import bindings_table
from telecli.workflows.study import PathLike, Study


def validate(
    config: ConfigLike,
    *,
    data: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    overrides: Overrides = (),
    seed: int | None = None,
    device: str = "auto",
) -> Result:
    """Raise InputError if anything is wrong. Fits nothing, and writes only if given `out`."""
    study = Study.open(config, overrides, seed, data)
    with study.running(device), collect_warnings() as warnings:
        study.check_scenarios(study.config.counterfactuals)
    read = pd.DataFrame(
        {
            "table": name,
            "rows": len(t.raw.cells),
            "kept": len(t.cells),
            "columns": len(t.raw.headers),
            **t.raw.facts,
        }
        for name, t in study.inputs.tables.items()
    )
    facts = {"Model": study.config.model, "Check": "the config and its data are valid"}
    section = new_section(study.title, facts, "", warnings, synthetic=study.synthetic)
    section["tables"].append(shown_table(Table("inputs", "What was read", read, show=True), "", {}))
    bindings = bindings_table(study.inputs, show=True)
    section["tables"].append(shown_table(bindings, "the output of `--json`", {}))
    record = {
        "command": "validate",
        "model": study.config.model,
        "valid": True,
        "synthetic": study.synthetic,
        "bindings": bindings.frame.to_dict("records"),
        "warnings": warnings,
    }
    folder = None if out is None else study.folder(out)
    if folder:
        with folder.changing() as change:
            change.drop("validation")
            change.write("validation", "validation.json", json_bytes(record))
    return Result(
        folder.path if folder else None,
        jsonable(record),
        {"inputs": read, "bindings": bindings.frame},
        [section],
    )
