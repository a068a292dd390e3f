"""`estimate` and `evaluate`: fit a model and write its run folder."""

import platform
import time
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from telecli import checkpoints
from telecli.config.loader import ConfigLike, Overrides
from telecli.errors import InputError, NotConvergedError, listing, suggestion
from telecli.messages import collect_warnings, warn
from telecli.models.fitting.intervals import with_intervals
from telecli.models.registry import MODELS
from telecli.reporting.overview import claims_of
from telecli.reporting.publisher import PAGE, Publisher, new_section, publish_page
from telecli.resources import importing_on_spare_core
from telecli.results import Fit, Outputs, Table
from telecli.runs import stored
from telecli.runs.files import json_bytes, jsonable
from telecli.runs.folder import Folder
from telecli.runs.locks import require_locks
from telecli.runs.resume import CheckpointStore
from telecli.runs.stored import Result
from telecli.runs.tables import seal
from telecli.version import __version__
from telecli.workflows.bindings import bindings_table
from telecli.workflows.explaining import fit_findings
from telecli.workflows.stored_scenarios import drop_edited_scenarios
from telecli.workflows.study import PathLike, Study

_FOR_REPORT = ("telecli.reporting.figures", "telecli.reporting.page")
_SYNTHETIC_FILE = b"Every result in this folder comes from synthetic data.\n"


def estimate(
    config: ConfigLike,
    *,
    data: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    overrides: Overrides = (),
    seed: int | None = None,
    device: str = "auto",
    report: bool = True,
) -> Result:
    """Fit the model. `config` is a path or a dict; `data` maps table names to DataFrames."""
    study = Study.open(config, overrides, seed, data)
    result, _ = fit_and_publish(study, study.folder(out), "estimate", device, report=report)
    return result


def evaluate(
    config: ConfigLike,
    *,
    data: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    overrides: Overrides = (),
    seed: int | None = None,
    device: str = "auto",
    report: bool = True,
) -> Result:
    """Write a run folder at the config's `parameters`, with no search."""
    study = Study.open(config, overrides, seed, data)
    result, _ = fit_and_publish(study, study.folder(out), "evaluate", device, report=report)
    return result


def fit_and_publish(
    study: Study,
    folder: Folder,
    command: str,
    device: str,
    *,
    report: bool,
    extra: Mapping[str, Any] | None = None,
) -> tuple[Result, Fit]:
    """`extra` holds further entries for run.json."""
    started = time.perf_counter()
    with folder.reading():
        folder.require_free([*stored.MAIN_FILES, PAGE] if report else stored.MAIN_FILES)
        earlier = stored.read_record(folder.path) or {}  # refuses a folder of a later format
    require_locks(folder.path)
    if (earlier.get("command"), command) == ("estimate", "evaluate"):
        warn(f"This replaces the estimates in {folder.path}. Another `--out` would keep them.")
    with collect_warnings() as warnings, study.running_on_data(device) as used_device:
        problem, fingerprint = study.problem, study.fingerprint(command)
        _warn_of_impossible_scenarios(study)
        store = CheckpointStore(folder, fingerprint)
        with (
            checkpoints.stored_in(store),
            importing_on_spare_core(*(_FOR_REPORT if report else ())),
        ):
            fit = getattr(study.model, command)(problem)
        fit = with_intervals(fit, study.model.ranges(problem))
        _check_labels(study, fit)
        if command == "evaluate" and study.config.fits_another_spec:
            _warn_of_unused_parameters(study, fit)
        outputs = _describe(study, fit)
    record = {
        "format_version": stored.FORMAT_VERSION,
        "model": study.config.model,
        "command": command,
        **stored.fit_record(fit),
        "synthetic": study.synthetic,
        "seed": study.config.seed,
        "device": used_device,
        "versions": _versions(),
        "config": study.resolved_config(),
        "config_path": study.loaded.origin.path and study.loaded.origin.path.resolve(),
        "relative_paths": study.places().relative_to(folder.path),
        "overrides": study.loaded.origin.overrides,
        "data_hashes": study.data_hashes(),
        "content_hashes": study.content_hashes,
        "bindings": study.inputs.bindings().to_dict("records"),
        "fingerprint": fingerprint,
        "warnings": [*warnings, fit.failure] if fit.failure else warnings,
        "seconds": time.perf_counter() - started,
        **(extra or {}),
    }
    result = _publish(study, folder, fit, outputs, jsonable(record), report=report)
    store.clear()
    stored.remember_last_run(folder.path)
    return result, fit


def _warn_of_impossible_scenarios(study: Study) -> None:
    for name in study.config.counterfactuals:
        try:
            study.check_scenarios([name])
        except InputError as error:
            warn(f"Scenario `{name}` cannot run: {error.faults[0]}")


def _warn_of_unused_parameters(study: Study, fit: Fit) -> None:
    used = {part for name in fit.names for part in (name, name.partition("[")[0])}
    if unused := [name for name in study.config.parameters if name not in used]:
        warn(f"`parameters` are those of `simulate.spec`, and `spec` has no {listing(unused)}.")


def _check_labels(study: Study, fit: Fit) -> None:
    for name in study.config.report.labels:
        if name not in fit.names:
            warn(f"`report.labels` names no parameter `{name}`. {suggestion(name, fit.names)}")


def _describe(study: Study, fit: Fit) -> Outputs:
    try:
        return study.model.describe(study.problem, fit)
    except (NotConvergedError, InputError, np.linalg.LinAlgError) as error:
        if fit.converged:
            raise
        warn(f"The model's tables cannot be computed at the point where the search ended: {error}")
        return Outputs([])


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "numpy", "scipy", "pandas")}
    return {"telecli": __version__, "python": platform.python_version(), **libraries}


def _facts(study: Study, fit: Fit, command: str) -> dict[str, str]:
    tables = ", ".join(
        f"{study.config.data[name].path if study.config.data else name} ({len(t.cells):,} rows)"
        for name, t in study.inputs.tables.items()
    )
    searched = "converged" if fit.converged else "NOT CONVERGED"
    return {
        "Model": f"{study.config.model}: {MODELS[study.config.model]}",
        "Data": f"synthetic: {tables}" if study.synthetic else tables,
        "Observations": f"{fit.n_obs:,}",
        fit.objective_kind[0].upper() + fit.objective_kind[1:]: f"{fit.objective:,.4f}",
        "Search": searched if command == "estimate" else "none: evaluated at the given parameters",
    }


def _beside_truth(estimates: Table, study: Study) -> Table:
    """People see the truth of synthetic data; the CSV file keeps its columns."""
    names = estimates.frame["parameter"]
    for_every_user = names.str.replace(r"\[(?!T\.)[^\]]*\]$", "", regex=True)
    truth = names.map(study.truth).fillna(for_every_user.map(study.truth)).astype(float)
    if truth.isna().all():
        return estimates
    shown = estimates.frame.copy()
    shown.insert(1, "truth", truth)
    source = " The truth is the config's `parameters`." if study.config.data else ""
    return replace(estimates, excerpt=shown, note=estimates.note + source)


def _basis(command: str, outputs: Outputs) -> str:
    if command == "evaluate":
        return "at the given parameters, "
    return "in the calibrated model, " if outputs.caveat else ""


def _publish(
    study: Study, folder: Folder, fit: Fit, outputs: Outputs, record: dict, *, report: bool
) -> Result:
    style, command = study.style(report=report), record["command"]
    warnings = [text for text in record["warnings"] if text != fit.failure]
    section = new_section(
        study.title, _facts(study, fit, command), fit.failure, warnings, synthetic=style.synthetic
    )
    notes = [f"Standard errors: {fit.error_kind}. Intervals are 95%.", *fit.notes]
    if fixed := [name for name in fit.names if name in study.config.estimation.fixed]:
        notes.append(f"Fixed, and so not estimated: {listing(fixed)}.")
    note = " ".join(notes)
    title = "Estimates" if command == "estimate" else "Parameters"
    estimates = Table("estimates", title, fit.table(), note, show=True)
    if command == "estimate":
        estimates = _beside_truth(estimates, study)
    derived = [*outputs.tables, replace(bindings_table(study.inputs), note=outputs.caveat)]
    if fit.converged:
        findings, doubts = fit_findings(study.config, study.problem, [estimates, *outputs.tables])
        basis = _basis(command, outputs)
        section["claims"] = claims_of(findings, doubts, basis=basis, is_posterior=fit.is_posterior)
    covariance = stored.covariance_frame(fit)
    with folder.changing() as change:
        earlier = stored.read_record(folder.path) or {}
        if earlier.get("command") != command or not study.describes(earlier):
            change.drop("bootstrap")
            change.drop("counterfactuals")
        drop_edited_scenarios(change, study.config)
        publisher = Publisher(change, "estimate", section, style)
        publisher.tables("", [estimates])
        publisher.tables("tables", derived)
        publisher.figures("figures", outputs.figures)
        publisher.data("covariance", covariance)
        publisher.file("state.npz", stored.state_bytes(fit))
        publisher.file("run.json", json_bytes(record))
        if style.synthetic:
            publisher.file("SYNTHETIC.txt", _SYNTHETIC_FILE)
        publisher.finish()
        seal(change)
        overview = publish_page(change, style)
    tables = {table.name: table.frame for table in (estimates, *derived)}
    return Result(folder.path, record, tables | {"covariance": covariance}, [section, *overview])
