"""`simulate counterfactual`: run a config's scenarios on its fit."""

from collections.abc import Mapping, Sequence
from typing import Any

from telecli import checkpoints
from telecli.config.loader import ConfigLike, Overrides
from telecli.errors import InputError, suggestion
from telecli.messages import collect_warnings, progress
from telecli.reporting.publisher import Publisher, new_section, publish_page
from telecli.results import Fit, Outputs
from telecli.runs.files import json_bytes, jsonable
from telecli.runs.resume import CheckpointStore
from telecli.runs.stored import Result
from telecli.runs.tables import seal
from telecli.workflows.explaining import solved_scenario
from telecli.workflows.fitted import require_fit
from telecli.workflows.stored_scenarios import (
    drop_edited_scenarios,
    folders_in,
    scenario_settings,
    warn_of_marked_folders,
)
from telecli.workflows.study import PathLike, Study, digest
from telecli.workflows.targets import find_target


def counterfactual(
    config: ConfigLike | None = None,
    *,
    scenario: str | Sequence[str] | None = None,
    data: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    overrides: Overrides = (),
    seed: int | None = None,
    device: str = "auto",
    report: bool = True,
) -> Result:
    """Run all scenarios, or the named ones. Tables are keyed `SCENARIO/NAME`."""
    target = find_target(config, out, overrides, seed, data, device)
    study, folder = target.study, target.folder
    with study.loaded.origin.locating():
        names = _chosen(study, [scenario] if isinstance(scenario, str) else scenario)
    fitted = require_fit(target, device, names, report=report, accept_evaluated=True)
    warn_of_marked_folders(folder, study.config, names)
    stores = {
        name: CheckpointStore(
            folder,
            digest(fitted.record["fingerprint"], name, scenario_settings(study.config, name)),
        )
        for name in names
    }
    outputs, records = {}, {}
    with study.running(device), progress("Scenarios", len(names)) as advance:
        for name in names:
            with checkpoints.stored_in(stores[name]):
                outputs[name], records[name] = _run(study, fitted.fit, name)
            advance(1)

    style, sections = study.style(report=report), []
    with folder.changing() as change:
        fitted.require_current(folder)
        drop_edited_scenarios(change, study.config)
        folders = folders_in(change, study.config)
        for name, record in records.items():
            facts = {"Changes": _in_words(record["scenario"]) or "none"}
            if fitted.record["command"] == "evaluate":
                facts["Parameters"] = "as given in the config, not estimated"
            failure, warnings = record["failure"], record["warnings"]
            section = new_section(
                f"Scenario {name}", facts, failure, warnings, synthetic=style.synthetic
            )
            path = f"counterfactuals/{folders[name]}"
            publisher = Publisher(change, path, section, style)
            publisher.tables(path, outputs[name].tables)
            publisher.figures(path, outputs[name].figures)
            publisher.file(f"{path}/scenario.json", json_bytes(record))
            sections.append(publisher.finish())
        seal(change)
        sections += publish_page(change, style)
    for store in stores.values():
        store.clear()
    summary = {
        "command": "counterfactual",
        "model": study.config.model,
        "config_path": study.loaded.origin.path,
        "synthetic": style.synthetic,
        "converged": all(record["converged"] for record in records.values()),
        "warnings": [warning for record in records.values() for warning in record["warnings"]],
        "scenarios": records,
    }
    tables = {f"{name}/{t.name}": t.frame for name in names for t in outputs[name].tables}
    return Result(folder.path, jsonable(summary), tables, sections)


def _chosen(study: Study, wanted: Sequence[str] | None) -> list[str]:
    known = list(study.config.counterfactuals)
    if not known:
        raise InputError("the config has no scenarios. Add one by name.", key="counterfactuals")
    for name in wanted or ():
        if name not in known:
            raise InputError(f"there is no scenario `{name}`. {suggestion(name, known)}")
    return list(dict.fromkeys(wanted or known))


def _run(study: Study, fit: Fit, name: str) -> tuple[Outputs, dict[str, Any]]:
    with collect_warnings() as warnings:
        outputs = solved_scenario(study.config, study.problem, fit, name)
    unfitted = "" if fit.converged else "The fit that this scenario starts from did not converge."
    failure = f"{unfitted} {outputs.failure}".strip()
    record = {
        "scenario": scenario_settings(study.config, name),
        "synthetic": study.synthetic,
        "converged": not failure,
        "failure": failure,
        "warnings": warnings,
    }
    return outputs, record


def _in_words(value: Any, *, nested: bool = False) -> str:
    """A scenario as one line of YAML."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{key}: {_in_words(item, nested=True)}" for key, item in value.items())
        return f"{{{pairs}}}" if nested else pairs
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_in_words(item, nested=True) for item in value) + "]"
    return str(value).lower() if isinstance(value, bool) else str(value)
