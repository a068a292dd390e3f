"""`report`: several runs side by side."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from telecli.errors import InputError
from telecli.messages import collect_warnings, warn
from telecli.reporting import derived_side_by_side, side_by_side
from telecli.reporting.display import shown_table
from telecli.reporting.guide import Guide
from telecli.reporting.latex import latex_table
from telecli.reporting.markdown import markdown_table
from telecli.reporting.publisher import SYNTHETIC_NOTE, new_section
from telecli.reporting.side_by_side import Run
from telecli.reporting.workbook import workbook_bytes
from telecli.results import Fit, Table
from telecli.runs import stored
from telecli.runs.files import csv_bytes, jsonable, read_csv
from telecli.runs.folder import Folder
from telecli.runs.stored import Result
from telecli.runs.tables import original, unedited_in
from telecli.workflows.nested_tests import nested_tests
from telecli.workflows.study import PathLike

_NO_TESTS = "No run restricts another on the same data, so there are no tests."


def report(
    runs: Sequence[PathLike | Result] | PathLike,
    *,
    errors: str = "auto",
    out: PathLike | None = None,
) -> Result:
    """Write comparison.tex, .md, .csv and .xlsx. `errors` is auto, analytic or bootstrap."""
    if errors not in ("auto", "analytic", "bootstrap"):
        raise InputError(f"`errors` is `{errors}`. Choose `auto`, `analytic` or `bootstrap`.")
    given = [runs] if isinstance(runs, str | os.PathLike) else runs
    paths = [Path(run.folder or "") if isinstance(run, Result) else Path(run) for run in given]
    if not paths:
        raise InputError("give at least one run folder.")
    with collect_warnings() as warnings:
        loaded = _with_distinct_names([_read(path, errors) for path in paths])
        _warn_of_unlike_holdouts(loaded)
    labels = {
        k: v for run in loaded[::-1] for k, v in run.record["config"]["report"]["labels"].items()
    }
    synthetic = any(run.record["synthetic"] for run in loaded)
    failed = "".join(f" {run.name} did not converge." for run in loaded if not run.fit.converged)
    table, statistics_row = side_by_side.comparison_table(loaded, labels)
    frames = {
        "comparison": side_by_side.wide_frame(loaded),
        "fit": side_by_side.fit_frame(loaded),
        "tests": nested_tests(loaded),
    }
    tests = shown_table(_tests_table(frames["tests"], synthetic), "comparison_tests.csv", {})
    files = {
        "comparison.csv": csv_bytes(frames["comparison"]),
        "comparison.tex": latex_table(table, rules_before=[statistics_row]).encode(),
        "comparison.md": markdown_table(table).encode(),
        "comparison_fit.csv": csv_bytes(frames["fit"]),
        "comparison_tests.csv": csv_bytes(frames["tests"]),
    }
    if tests["rows"]:
        files["comparison_tests.tex"] = latex_table(tests).encode()
        files["comparison_tests.md"] = markdown_table(tests).encode()
    derived = _derived_tables(loaded, paths) if len(loaded) > 1 else {}
    for name, frame in derived.items():
        title, stem = name.replace("_", " ").capitalize(), f"comparison_derived/{name}"
        runs_shown, mark = [run.name for run in loaded], SYNTHETIC_NOTE if synthetic else ""
        shown = derived_side_by_side.shown(
            frame, runs_shown, title, f"{stem}.csv", f"{mark}{failed}"
        )
        files[f"{stem}.csv"] = csv_bytes(frame)
        files[f"{stem}.tex"] = latex_table(shown).encode()
        files[f"{stem}.md"] = markdown_table(shown).encode()
    sheets = {"Table": pd.DataFrame(table["rows"], columns=table["header"])}
    sheets |= {
        "Estimates": side_by_side.long_frame(loaded),
        "Fit": frames["fit"],
        "Tests": frames["tests"],
    }
    sheets |= {name: frame for name, frame in derived.items() if name != "fit"}
    files["comparison.xlsx"] = workbook_bytes(sheets, {"Table": table["note"]})
    folder = Folder(Path("results/report" if out is None else out))
    folder.require_free(files)
    with folder.changing() as change:
        change.drop("comparison")
        for name, content in files.items():
            change.write("comparison", name, content)
    facts = {"Also in comparison_derived": ", ".join(derived)} if derived else {}
    frames |= {f"derived/{name}": frame for name, frame in derived.items()}
    section = new_section("Runs side by side", facts, "", warnings, synthetic=synthetic)
    section["tables"] += [table, tests] if len(loaded) > 1 else [table]
    names = {run.name: path for run, path in zip(loaded, paths, strict=True)}
    record = {"command": "report", "runs": names, "synthetic": synthetic, "warnings": warnings}
    return Result(folder.path, jsonable(record), frames, [section])


def _derived_tables(runs: Sequence[Run], paths: Sequence[Path]) -> dict[str, pd.DataFrame]:
    """Each table that two or more runs of one model have."""
    found = {}
    for model in dict.fromkeys(run.record["model"] for run in runs):
        own = {
            r.name: path for r, path in zip(runs, paths, strict=True) if r.record["model"] == model
        }
        for name, layout in Guide.of(f"telecli.models.{model}", "").compared.items():
            tables = {run: _derived_table(path, f"tables/{name}.csv") for run, path in own.items()}
            present = {
                run: table for run, table in tables.items() if table is not None and len(table)
            }
            frame = derived_side_by_side.joined(present, layout) if len(present) > 1 else None
            if frame is not None:
                found[f"{model}_{name}" if name in found else name] = frame
    return found


def _derived_table(path: Path, name: str) -> pd.DataFrame | None:
    with Folder(path).reading():
        return unedited_in(path, name)


def _tests_table(tests: pd.DataFrame, synthetic: bool) -> Table:
    """Caveats go below the table, where they have room."""
    caveats = [
        f"{r.restricted} in {r.unrestricted}: {r.note}." for r in tests.itertuples() if r.note
    ]
    if synthetic:
        caveats.append(SYNTHETIC_NOTE)
    note = " ".join(caveats) if len(tests) else _NO_TESTS
    return Table("tests", "Tests", tests.drop(columns="note"), note, show=True)


def _read(path: Path, errors: str) -> Run:
    with Folder(path).reading():
        record = stored.require_record(path)
        fit = stored.read_fit(path, record)
        bootstrapped = None if errors == "analytic" else _with_bootstrap(path, fit)
        holdout = _holdout(path, record)
    if errors == "bootstrap" and bootstrapped is None:
        raise InputError(
            "this run has no usable bootstrap. Run `telecli bootstrap`.", place=str(path)
        )
    if not fit.converged:
        warn(f"{path} did not converge. {fit.failure}")
    name = record["config"]["report"]["title"] or path.resolve().name
    return Run(name, bootstrapped or fit, record, holdout)


def _holdout(path: Path, record: dict) -> dict[str, float]:
    name = "tables/prediction_fit.csv"
    if "predict" not in record["data_hashes"] or not (path / name).is_file():
        return {}
    if (table := original(path, name)) is None:
        table = read_csv(path / name)
    return dict(table[["statistic", "value"]].itertuples(index=False))


def _warn_of_unlike_holdouts(runs: list[Run]) -> None:
    tables = {
        (
            stored.content_hashes(run.record)["predict"],
            run.record["config"]["data"]["predict"]["keep"],
        )
        for run in runs
        if run.holdout
    }
    if len(tables) > 1:
        warn("The runs predict different tables, so their holdout statistics do not compare.")


def _with_bootstrap(path: Path, fit: Fit) -> Fit | None:
    try:
        record = json.loads((path / "bootstrap/bootstrap.json").read_bytes())
    except (OSError, ValueError):
        return None
    if not record.get("estimates_usable", record["converged"]):
        warn(f"The bootstrap of {path} is not used: {record['failure']}")
        return None
    table, draws = stored.read_bootstrap(path, fit.names)
    held = table["std_error"].isna().to_numpy()
    source = "bootstrap of the posterior" if fit.is_posterior else "bootstrap"
    return replace(
        fit,
        covariance=np.where(held[:, None] | held, np.nan, draws.cov().to_numpy()),
        intervals=table[["ci_low", "ci_high"]].to_numpy(float),
        error_kind=f"{source}, {record['draws'] - record['failed']:,} draws",
    )


def _with_distinct_names(runs: list[Run]) -> list[Run]:
    names = [run.name for run in runs] + ["parameter"]
    return [
        run if names.count(run.name) == 1 else replace(run, name=f"({n}) {run.name}")
        for n, run in enumerate(runs, start=1)
    ]
