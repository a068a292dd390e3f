"""`bootstrap`: intervals for parameters, derived tables and scenarios, for every model."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from telecli.config.base import Config
from telecli.config.loader import ConfigLike, Overrides, parse_overrides
from telecli.data.inputs import Inputs
from telecli.errors import InputError, NotConvergedError, listing
from telecli.messages import collect_warnings, warn
from telecli.models.contract import Model
from telecli.models.registry import load_model
from telecli.reporting.display import Section
from telecli.reporting.publisher import Publisher, Style, new_section, publish_page
from telecli.results import Fit, Table
from telecli.runs.files import json_bytes, jsonable
from telecli.runs.folder import Change
from telecli.runs.resume import Arrays, DrawStore
from telecli.runs.stored import Result
from telecli.runs.tables import seal
from telecli.version import __version__
from telecli.workflows.bootstrap_tables import Summary, scenario_folder, values_like
from telecli.workflows.draws import Collected, run_missing, shard_result
from telecli.workflows.execution import Execution, TlsFiles
from telecli.workflows.explaining import solved_scenario
from telecli.workflows.fitted import Fitted, require_fit
from telecli.workflows.stored_scenarios import (
    drop_edited_scenarios,
    folders_in,
    scenario_settings,
    warn_of_marked_folders,
)
from telecli.workflows.study import PathLike, Study, chosen_settings, digest, prepare, random_stream
from telecli.workflows.targets import Target, find_target

FEW_DRAWS = 40  # below this, a 95% percentile interval is just the draws' range
FEW_UNITS = 20


def bootstrap(
    config: ConfigLike | None = None,
    *,
    draws: int | None = None,
    jobs: int | None = None,
    shard: str | None = None,
    scheduler: str | None = None,
    tls_ca_file: PathLike | None = None,
    tls_cert: PathLike | None = None,
    tls_key: PathLike | None = None,
    data: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    overrides: Overrides = (),
    seed: int | None = None,
    device: str = "auto",
    report: bool = True,
) -> Result:
    """Bootstrap a config's fit, or with no config the last run's. Finished draws are reused."""
    started = time.perf_counter()
    execution = Execution(jobs, shard, scheduler, TlsFiles(tls_ca_file, tls_cert, tls_key))
    settings = parse_overrides(overrides) | ({} if draws is None else {"bootstrap.draws": draws})
    target = find_target(config, out, settings, seed, data, device)
    study, total = target.study, target.study.config.bootstrap.draws
    few_units = _check_units(study, device)
    wanted = study.config.counterfactuals if study.config.bootstrap.counterfactuals else ()
    fitted = require_fit(target, device, wanted, report=report, accept_evaluated=False)
    if not fitted.fit.converged:
        raise NotConvergedError(
            f"The fit did not converge, so it has no bootstrap. {fitted.fit.failure}"
        )
    with study.running(device) as platform, collect_warnings() as warnings:
        if few_units:
            warn(few_units)
        job = _job(target, fitted.fit, study.config.seed if seed is None else seed, platform)
        warn_of_marked_folders(target.folder, study.config, job.scenarios)
        scenarios = [chosen_settings(study.config, "counterfactuals")] if job.scenarios else []
        key = digest("bootstrap", __version__, fitted.record["fingerprint"], job.seed, scenarios)
        store = DrawStore(target.folder, key)
        execution = replace(execution, jobqueue=study.config.jobqueue)
        run_missing(job, total, store, execution, "Bootstrap draws")
        if shard:
            return shard_result("bootstrap", store, execution, total, synthetic=study.synthetic)
        summary = Summary(
            job.fit,
            study.model.ranges(study.problem),
            job.scenarios,
            job.tables,
            Collected.from_store(store, total),
            study.model.centred_intervals,
        )
        failures = _judge(summary, study.config.bootstrap.max_failed_share)
        tables = summary.tables()
    record = {
        "command": "bootstrap",
        "model": study.config.model,
        "config_path": study.loaded.origin.path,
        "synthetic": study.synthetic,
        "converged": not failures.text,
        "failure": failures.text,
        "estimates_usable": not failures.of_fits,
        "draws": total,
        "failed": summary.collected.n_failed,
        "failed_scenarios": {name: len(lost) for name, lost in summary.lost.items()},
        "seed": job.seed,
        "method": study.model.bootstrap_method(study.problem),
        "warnings": warnings,
        "seconds": time.perf_counter() - started,
    }
    return _publish(
        target, fitted, summary.collected, tables, failures, jsonable(record), report=report
    )


def _check_units(study: Study, device: str) -> str:
    """Refuses a single unit, before any fit is made. Returns a warning if there are few."""
    with study.running(device), collect_warnings(muted=True):  # they are the fit's own warnings
        units = study.model.bootstrap_units(study.problem)
        if units is None or len(units.labels) >= FEW_UNITS:
            return ""
        if len(units.labels) <= 1:
            raise InputError(
                f"the bootstrap draws {units.noun}s with replacement, and there is only one: "
                f"{listing(units.labels)}. Every draw would repeat the data, and every interval "
                f"would have no width. {units.advice}",
                key=units.key,
            )
    return (
        f"The bootstrap has only {len(units.labels)} {units.noun}s to draw from. With fewer than "
        f"{FEW_UNITS}, its intervals tend to be too narrow. {units.advice}"
    )


class Failures(NamedTuple):
    """Why too many draws are left out; empty where they are not."""

    of_fits: str
    by_scenario: dict[str, str]

    @property
    def text(self) -> str:
        return self.of_fits or " ".join(filter(None, self.by_scenario.values()))


def _judge(summary: Summary, limit: float) -> Failures:
    collected, by_scenario = summary.collected, {}
    warning, of_fits = collected.verdict("draw", limit, "bootstrap.max_failed_share")
    if warning:
        warn(warning)
    for name in summary.scenarios:
        warning, failure = summary.verdict(name, limit)
        if warning:
            warn(warning)
        by_scenario[name] = failure or of_fits
    if (total := len(collected.draws)) < FEW_DRAWS:
        warn(f"{total} draws give rough standard errors and intervals that are too narrow.")
    return Failures(of_fits, by_scenario)


@dataclass(frozen=True)
class BootstrapJob:
    config: Config
    inputs: Inputs
    fit: Fit
    seed: int
    device: str
    scenarios: tuple[str, ...]
    tables: dict[str, Table]  # at the estimates, by path below bootstrap/

    def set_up(self) -> Callable[[int], dict[str, Any]]:
        return partial(self._draw, load_model(self.config.model), prepare(self.config, self.inputs))

    def can_reuse(self, stored: Arrays) -> bool:
        """`derived` is one flat array, which means nothing beside other tables or rows."""
        if str(stored["failure"]):
            return True
        if "layout" in stored:
            return str(stored["layout"]) == self._layout
        size = sum(len(table.frame) * len(table.bootstrapped) for table in self.tables.values())
        return len(stored["derived"]) == size  # the first release kept no layout

    @cached_property
    def _layout(self) -> str:
        return digest(
            [
                (path, table.bootstrapped, table.frame[list(table.keys)].to_csv())
                for path, table in self.tables.items()
            ]
        )

    def _draw(self, model: Model, problem: Any, number: int) -> dict[str, Any]:
        fit = model.resample(problem, self.fit, random_stream(self.seed, "bootstrap", number))
        if not fit.converged:
            return {"failure": fit.failure}
        tables, failures = _derived_tables(self.config, problem, fit, self.scenarios)
        values = [values_like(base, tables.get(path)) for path, base in self.tables.items()]
        return {
            "failure": "",
            "parameters": fit.estimates,
            "derived": np.concatenate([[], *values]),
            "layout": self._layout,
            "scenario_failures": np.array(failures, str),
        }


def _job(target: Target, fit: Fit, seed: int, platform: str) -> BootstrapJob:
    study = target.study
    scenarios = (
        tuple(study.config.counterfactuals) if study.config.bootstrap.counterfactuals else ()
    )
    with collect_warnings(muted=True):
        tables, _ = _derived_tables(study.config, study.problem, fit, scenarios)
    solved = tuple(s for s in scenarios if any(p.startswith(scenario_folder(s)) for p in tables))
    for name in set(scenarios) - set(solved):
        warn(f"Scenario `{name}` gets no intervals: it has no solution at the estimates.")
    return BootstrapJob(study.config, study.inputs, fit, seed, platform, solved, tables)


def _derived_tables(
    config: Config, problem: Any, fit: Fit, scenarios: tuple[str, ...]
) -> tuple[dict[str, Table], list[str]]:
    """The tables that get intervals, and why each scenario failed, if it did."""
    derived = load_model(config.model).derive(problem, fit)
    tables, failures = {f"tables/{table.name}": table for table in derived}, []
    for name in scenarios:
        outputs = solved_scenario(config, problem, fit, name)
        failures.append(outputs.failure)
        if not outputs.failure:
            tables |= {scenario_folder(name) + table.name: table for table in outputs.tables}
    return {path: table for path, table in tables.items() if table.bootstrapped}, failures


def _publish(
    target: Target,
    fitted: Fitted,
    collected: Collected,
    tables: list[Table],
    failures: Failures,
    record: dict,
    *,
    report: bool,
) -> Result:
    style, names = target.study.style(report=report), list(fitted.fit.names)
    blank = np.full(len(names), np.nan)
    draws = pd.DataFrame(
        [arrays.get("parameters", blank) for arrays in collected.draws], columns=names
    )
    tables = [*tables, collected.failures("draw")]
    facts = {"Draws": f"{record['draws']:,}, of which {record['failed']:,} failed"}
    facts["Method"] = record["method"]
    section = new_section(
        "Bootstrap", facts, failures.of_fits, record["warnings"], synthetic=style.synthetic
    )
    with target.folder.changing() as change:
        fitted.require_current(target.folder)
        folders = folders_in(change, target.study.config)  # before the old bootstrap's are dropped
        publisher = Publisher(change, "bootstrap", section, style)
        publisher.tables(
            "bootstrap", [t for t in tables if not t.name.startswith("counterfactuals/")]
        )
        publisher.data("bootstrap/draws", draws)
        publisher.file("bootstrap/bootstrap.json", json_bytes(record))
        publisher.finish()
        drop_edited_scenarios(change, target.study.config)
        scenarios = _publish_scenarios(
            change, target.study.config, folders, tables, failures, style
        )
        seal(change)
        findings = publish_page(change, style)
    frames = {table.name.removeprefix("tables/"): table.frame for table in tables}
    failed = [] if failures.of_fits else [part for part in scenarios if part["failure"]]
    return Result(
        target.folder.path, record, frames | {"draws": draws}, [section, *failed, *findings]
    )


def _publish_scenarios(
    change: Change,
    config: Config,
    folders: Mapping[str, str],
    tables: list[Table],
    failures: Failures,
    style: Style,
) -> list[Section]:
    """A section each, so that one can go when its scenario is edited."""
    sections = []
    for name, failure in failures.by_scenario.items():
        title, path = f"Bootstrap of scenario {name}", f"bootstrap/counterfactuals/{folders[name]}"
        section = new_section(title, {}, failure, [], synthetic=style.synthetic)
        publisher = Publisher(change, path, section, style)
        prefix = scenario_folder(name)
        own = [table for table in tables if table.name.startswith(prefix)]
        publisher.tables(path, [replace(t, name=t.name.removeprefix(prefix)) for t in own])
        settings = {"scenario": scenario_settings(config, name)}
        publisher.file(f"{path}/scenario.json", json_bytes(settings))
        sections.append(publisher.finish())
    return sections
