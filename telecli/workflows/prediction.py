"""`predict`: score a new table with a stored fit, without the data that it was fitted to."""

from pathlib import Path, PurePath
from typing import Any

from telecli.config.base import Source
from telecli.config.loader import IN_MEMORY, Overrides, parse_overrides
from telecli.data.inputs import Inputs
from telecli.data.schema import TableSchema
from telecli.data.sources import OF_THE_FILE, PREPARATION, open_table
from telecli.errors import InputError
from telecli.messages import collect_warnings, warn
from telecli.models import registry
from telecli.reporting.publisher import Publisher, Style, new_section
from telecli.results import Fit
from telecli.runs import stored
from telecli.runs.files import json_bytes, jsonable
from telecli.runs.folder import Folder
from telecli.runs.stored import Result
from telecli.workflows.bindings import bindings_table
from telecli.workflows.study import PathLike, Study
from telecli.workflows.targets import study_of

TABLE = "predict"


def predict(
    run: PathLike | Result,
    table: Any,
    *,
    out: PathLike | None = None,
    overrides: Overrides = (),
    device: str = "auto",
) -> Result:
    """`table` is a path or a DataFrame. `overrides` may set its options: `data.predict.KEY`."""
    path = Path(run.folder or "") if isinstance(run, Result) else Path(run)
    record, fit = _read_run(path)
    if (model := registry.load_model(record["model"])).predict is None:
        raise InputError(
            f"the model `{record['model']}` cannot predict a new table; `logit` can. To ask what "
            "would happen on other values, use a scenario.",
            place=str(path),
        )
    settings = parse_overrides(overrides)
    for key in settings:
        if not key.startswith(f"data.{TABLE}."):
            cause = f"a stored fit cannot change. Only the table's options can: `data.{TABLE}.KEY`."
            raise InputError(cause, key=key, place="--set")
    folder = Folder(Path(out or f"results/{path.resolve().name}_{TABLE}"))
    if stored.read_record(folder.path):
        raise InputError("this is a run folder. Choose another `--out`.", place=str(folder.path))
    study = Study.open(record["config"], settings, data={TABLE: table})
    with study.running(device), collect_warnings() as warnings:
        inputs = _open(study, record, {key.split(".")[2] for key in settings})
        outputs = model.predict(
            study.config, fit, inputs, lambda: _estimation_problem(record, path, device)
        )
    failure = "" if fit.converged else "The fit that these predictions come from did not converge."
    summary = {
        "command": "predict",
        "model": record["model"],
        "run": path,
        "table": inputs[TABLE].raw.source,
        "synthetic": record["synthetic"],
        "converged": not failure,
        "bindings": inputs.bindings().to_dict("records"),
        "warnings": warnings,
    }
    facts = {"Fit": str(path), "Table": f"{summary['table']} ({len(inputs[TABLE].cells):,} rows)"}
    section = new_section("Predictions", facts, failure, warnings, synthetic=record["synthetic"])
    tables = [*outputs.tables, bindings_table(inputs)]
    with folder.changing() as change:
        publisher = Publisher(change, TABLE, section, Style(record["synthetic"], report=False))
        publisher.tables("tables", tables)
        publisher.file("prediction.json", json_bytes(summary))
        publisher.finish()
    return Result(folder.path, jsonable(summary), {t.name: t.frame for t in tables}, [section])


def _read_run(path: Path) -> tuple[dict[str, Any], Fit]:
    with Folder(path).reading():
        record = stored.require_record(path)
        return record, stored.read_fit(path, record)


def _open(study: Study, record: dict[str, Any], given: set[str]) -> Inputs:
    """The new table takes the options of the run's own `predict`, or else of its data."""
    schema = next(s for s in registry.input_tables(record["model"]) if s.name == TABLE)
    source, tables = study.config.data[TABLE], record["config"]["data"]
    fitted = study.config.data.get(schema.like) or Source(path=IN_MEMORY)
    earlier = Source.model_validate(tables[TABLE]) if TABLE in tables else fitted
    same_kind = (
        source.path != IN_MEMORY
        and PurePath(source.path).suffixes == PurePath(earlier.path).suffixes
    )
    defaults = Source(path=source.path)
    options = {key: getattr(earlier if same_kind else defaults, key) for key in OF_THE_FILE}
    options["keep"] = earlier.keep
    source = source.model_copy(update={k: v for k, v in options.items() if k not in given})
    frame = study.loaded.frames.get(TABLE)
    table = open_table(schema, source, Path(), frame, fitted)
    table.inherited |= {"keep", *PREPARATION} - given
    _say_what_is_left_out(table.options, schema, given)
    return Inputs({TABLE: table})


def _say_what_is_left_out(options: Source, schema: TableSchema, given: set[str]) -> None:
    for key, all_rows in (("skip_rows", "[]"), ("keep", "")):
        if (value := getattr(options, key)) and key not in given:
            warn(
                f"The table is prepared as the fit's was, with `{key}: {value}`. To predict every "
                f"row, add `--set data.{schema.name}.{key}={all_rows}`."
            )


def _estimation_problem(record: dict[str, Any], path: Path, device: str) -> Any:
    """For a run from before fits kept their alternatives and category levels."""
    try:
        with collect_warnings(muted=True):
            study, _ = study_of(record, path, {}, None, device)
            if study.describes(record):
                return study.problem
    except InputError:
        pass
    raise InputError(
        "this run was made by an earlier telecli, which did not keep its category levels, and its "
        "data have moved or changed. Estimate it again.",
        place=str(path),
    )
