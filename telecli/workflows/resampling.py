"""`bootstrap`: intervals for parameters, derived tables and scenarios, for every model."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from telecli.config.base import Config
from telecli.config.loader import ConfigLike, Overrides, parse_overrides
from telecli.data.inputs import Inputs
from telecli.errors import NotConvergedError
from telecli.messages import collect_warnings, warn
from telecli.models.contract import Model
from telecli.models.registry import load_model
from telecli.reporting.publisher import Publisher, Style, new_section, publish_page
from telecli.results import Fit, Table
from telecli.runs.files import json_bytes, jsonable
from telecli.runs.folder import Change
from telecli.runs.resume import DrawStore
from telecli.runs.stored import Result
from telecli.version import __version__
from telecli.workflows.draws import Collected, Execution, by_column, run_missing, shard_result
from telecli.workflows.fitted import Fitted, Target, find_target, require_fit
from telecli.workflows.stored_scenarios import drop_edited_scenarios, scenario_settings
from telecli.workflows.study import PathLike, chosen_settings, digest, prepare, random_stream

FEW_DRAWS = 40  # below this, a 95% percentile interval is just the draws' range


def bootstrap(
    config: ConfigLike | None = None,
    *,
    draws: int | None = None,
    jobs: int | None = None,
    shard: str | None = None,
    scheduler: str | None = None,
    data: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    overrides: Overrides = (),
    seed: int | None = None,
    device: str = "auto",
    report: bool = True,
) -> Result:
    """Bootstrap a config's fit, or with no config the last run's. Finished draws are reused."""
    started = time.perf_counter()
    execution = Execution(jobs, shard, scheduler)
    settings = parse_overrides(overrides) | ({} if draws is None else {"bootstrap.draws": draws})
    target = find_target(config, out, settings, seed, data)
    study, total = target.study, target.study.config.bootstrap.draws
    fitted = require_fit(target, device, report=report, accept_evaluated=False)
    if not fitted.fit.converged:
        raise NotConvergedError(
            f"The fit did not converge, so it has no bootstrap. {fitted.fit.failure}"
        )
    with study.running(device) as platform, collect_warnings() as warnings:
        job = _job(target, fitted.fit, study.config.seed if seed is None else seed, platform)
        scenarios = [chosen_settings(study.config, "counterfactuals")] * bool(job.scenarios)
        key = digest("bootstrap", __version__, fitted.record["fingerprint"], job.seed, scenarios)
        store = DrawStore(target.folder, key)
        execution = replace(execution, jobqueue=study.config.jobqueue)
        run_missing(job, total, store, execution, "Bootstrap draws")
        if shard:
            return shard_result("bootstrap", store, execution, total, synthetic=study.synthetic)
        collected = Collected.from_store(store, total)
        limit = study.config.bootstrap.max_failed_share
        warning, failure = collected.verdict("draw", limit, "bootstrap.max_failed_share")
        if warning:
            warn(warning)
        if total < FEW_DRAWS:
            warn(f"{total} draws give rough standard errors and intervals that are too narrow.")
        tables = _summaries(study.model, job, collected)
    record = {
        "command": "bootstrap",
        "model": study.config.model,
        "synthetic": study.synthetic,
        "converged": not failure,
        "failure": failure,
        "draws": total,
        "failed": collected.n_failed,
        "seed": job.seed,
        "method": study.model.bootstrap_method(study.problem),
        "warnings": warnings,
        "seconds": time.perf_counter() - started,
    }
    return _publish(target, fitted, collected, tables, jsonable(record), report=report)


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

    def _draw(self, model: Model, problem: Any, number: int) -> dict[str, Any]:
        fit = model.resample(problem, self.fit, random_stream(self.seed, "bootstrap", number))
        if not fit.converged:
            return {"failure": fit.failure}
        tables = _derived_tables(model, problem, fit, self.scenarios)
        values = [_values_like(base, tables.get(path)) for path, base in self.tables.items()]
        return {
            "failure": "",
            "parameters": fit.estimates,
            "derived": np.concatenate([[], *values]),
        }


def _job(target: Target, fit: Fit, seed: int, platform: str) -> BootstrapJob:
    study = target.study
    scenarios = tuple(study.config.counterfactuals) * study.config.bootstrap.counterfactuals
    with collect_warnings(muted=True):
        tables = _derived_tables(study.model, study.problem, fit, scenarios)
    solved = tuple(
        s for s in scenarios if any(p.startswith(f"counterfactuals/{s}/") for p in tables)
    )
    for name in set(scenarios) - set(solved):
        warn(f"Scenario `{name}` gets no intervals: it has no solution at the estimates.")
    return BootstrapJob(study.config, study.inputs, fit, seed, platform, solved, tables)


def _derived_tables(
    model: Model, problem: Any, fit: Fit, scenarios: tuple[str, ...]
) -> dict[str, Table]:
    tables = {f"tables/{table.name}": table for table in model.derive(problem, fit)}
    for name in scenarios:
        try:
            outputs = model.counterfactual(problem, fit, name)
        except NotConvergedError:
            continue
        if not outputs.failure:
            tables |= {f"counterfactuals/{name}/{table.name}": table for table in outputs.tables}
    return {path: table for path, table in tables.items() if table.bootstrapped}


def _values_like(base: Table, drawn: Table | None) -> np.ndarray:
    """A draw's values in the rows of the table at the estimates; NaN where it has none."""
    keys, columns = list(base.keys), list(base.bootstrapped)
    if drawn is None:
        return np.full(len(base.frame) * len(columns), np.nan)
    frame = drawn.frame
    if not frame[keys].equals(base.frame[keys]):
        frame = base.frame[keys].merge(frame, how="left", on=keys, validate="one_to_one")
    return frame[columns].to_numpy(float).ravel()


def _intervals(model: Model, estimate: np.ndarray, draws: np.ndarray) -> dict[str, np.ndarray]:
    spread = by_column(lambda v: v.std(ddof=1) if np.ptp(v) else 0.0, draws, least=2)
    low = by_column(lambda v: np.quantile(v, 0.025), draws, least=2)
    high = by_column(lambda v: np.quantile(v, 0.975), draws, least=2)
    columns = {"estimate": estimate, "std_error": spread, "ci_low": low, "ci_high": high}
    if not model.centred_intervals:
        return columns
    bias = by_column(np.mean, draws) - estimate
    return columns | {"ci_low": low - bias, "ci_high": high - bias, "bias": bias}


def _summaries(model: Model, job: BootstrapJob, collected: Collected) -> list[Table]:
    def stacked(name: str, width: int) -> np.ndarray:
        good = collected.succeeded
        return np.array([arrays[name] for arrays in good]).reshape(len(good), width)

    kind = "centred percentile" if model.centred_intervals else "percentile"
    note = f"Standard errors: bootstrap, {len(collected.succeeded):,} draws. 95% {kind} intervals."
    columns = _intervals(model, job.fit.estimates, stacked("parameters", len(job.fit.names)))
    frame = pd.DataFrame({"parameter": list(job.fit.names), **columns})
    frame.loc[frame["std_error"] == 0, ["std_error", "ci_low", "ci_high"]] = np.nan  # held fixed
    tables = [Table("estimates", "Estimates", frame, note, show=True)]
    estimates = [_values_like(table, table) for table in job.tables.values()]
    ends = np.cumsum([0, *map(len, estimates)])
    derived = stacked("derived", ends[-1])
    for n, (path, base) in enumerate(job.tables.items()):
        draws = derived[:, ends[n] : ends[n + 1]]
        rows = np.repeat(np.arange(len(base.frame)), len(base.bootstrapped))
        frame = base.frame[list(base.keys)].iloc[rows].reset_index(drop=True)
        frame["column"] = list(base.bootstrapped) * len(base.frame)
        frame = frame.assign(**_intervals(model, estimates[n], draws))
        frame["draws"] = np.isfinite(draws).sum(axis=0)
        if (short := (frame["draws"] < len(draws)) & np.isfinite(estimates[n])).any():
            warn(
                f"bootstrap/{path}.csv: some values are undefined, or have no equilibrium, in up "
                f"to {len(draws) - frame['draws'][short].min()} draws; `draws` counts those used."
            )
        tables.append(Table(path, base.title, frame, note))
    return tables


def _publish(
    target: Target,
    fitted: Fitted,
    collected: Collected,
    tables: list[Table],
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
        "Bootstrap", facts, record["failure"], record["warnings"], synthetic=style.synthetic
    )
    with target.folder.changing() as change:
        fitted.require_current(target.folder)
        publisher = Publisher(change, "bootstrap", section, style)
        publisher.tables(
            "bootstrap", [t for t in tables if not t.name.startswith("counterfactuals/")]
        )
        publisher.data("bootstrap/draws", draws)
        publisher.file("bootstrap/bootstrap.json", json_bytes(record))
        publisher.finish()
        drop_edited_scenarios(change, target.study.config)
        _publish_scenarios(change, target.study.config, tables, style)
        publish_page(change, style)
    frames = {table.name.removeprefix("tables/"): table.frame for table in tables}
    return Result(target.folder.path, record, frames | {"draws": draws}, [section])


def _publish_scenarios(change: Change, config: Config, tables: list[Table], style: Style) -> None:
    """A section each, so that one can go when its scenario is edited."""
    for name in config.counterfactuals:
        if own := [table for table in tables if table.name.startswith(f"counterfactuals/{name}/")]:
            section = new_section(
                f"Bootstrap of scenario {name}", {}, "", [], synthetic=style.synthetic
            )
            publisher = Publisher(
                change, path := f"bootstrap/counterfactuals/{name}", section, style
            )
            publisher.tables("bootstrap", own)
            publisher.file(
                f"{path}/scenario.json", json_bytes({"scenario": scenario_settings(config, name)})
            )
            publisher.finish()
