"""`simulate montecarlo`: simulate, estimate, repeat."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from telecli.config.base import Config
from telecli.config.loader import ConfigLike, Overrides, parse_overrides
from telecli.data.sources import inputs_from
from telecli.errors import InputError
from telecli.messages import collect_warnings, warn
from telecli.models import registry
from telecli.models.fitting.intervals import with_intervals
from telecli.reporting.publisher import PAGE, Publisher, new_section, publish_page
from telecli.results import Table
from telecli.runs.files import json_bytes, jsonable
from telecli.runs.folder import Folder
from telecli.runs.locks import require_locks
from telecli.runs.resume import Arrays, DrawStore
from telecli.runs.stored import Result
from telecli.runs.tables import seal
from telecli.version import __version__
from telecli.workflows.draws import Collected, run_missing, shard_result
from telecli.workflows.execution import Execution, TlsFiles
from telecli.workflows.study import (
    PathLike,
    Study,
    chosen_settings,
    digest,
    prepare,
    random_stream,
    simulate,
)

VALUES = ["truth", "estimate", "std_error", "ci_low", "ci_high"]
_SUMMARY = "montecarlo/summary.csv"


def montecarlo(
    config: ConfigLike,
    *,
    replications: int | None = None,
    jobs: int | None = None,
    shard: str | None = None,
    scheduler: str | None = None,
    tls_ca_file: PathLike | None = None,
    tls_cert: PathLike | None = None,
    tls_key: PathLike | None = None,
    out: PathLike | None = None,
    overrides: Overrides = (),
    seed: int | None = None,
    device: str = "auto",
    report: bool = True,
) -> Result:
    """Bias, spread and interval coverage on the data that the `simulate` block describes."""
    started = time.perf_counter()
    execution = Execution(jobs, shard, scheduler, TlsFiles(tls_ca_file, tls_cert, tls_key))
    count = {} if replications is None else {"montecarlo.replications": replications}
    study = Study.open(config, parse_overrides(overrides) | count, seed)
    folder, settings = study.folder(out), study.config.montecarlo
    with folder.reading():
        folder.require_free([_SUMMARY, PAGE] if report else [_SUMMARY])
    require_locks(folder.path)
    with study.running(device) as platform, collect_warnings() as warnings:
        job = MonteCarloJob(study.config, platform)
        source = _check_design(study, job)
        blocks = ("model", "seed", "spec", "estimation", "parameters", "simulate")
        key = digest("montecarlo", __version__, chosen_settings(study.config, *blocks))
        store, total = DrawStore(folder, key), settings.replications
        execution = replace(execution, jobqueue=study.config.jobqueue)
        run_missing(job, total, store, execution, "Replications")
        if shard:
            return shard_result("montecarlo", store, execution, total, synthetic=True)
        collected = Collected.from_store(store, total)
        limit_key = "montecarlo.max_failed_share"
        warning, failure = collected.verdict("replication", settings.max_failed_share, limit_key)
        if warning:
            warn(warning)
    record = {
        "command": "montecarlo",
        "model": study.config.model,
        "synthetic": True,
        "source": source,
        "converged": not failure,
        "failure": failure,
        "replications": total,
        "failed": collected.n_failed,
        "seed": study.config.seed,
        "config": study.resolved_config(),
        "warnings": warnings,
        "seconds": time.perf_counter() - started,
    }
    return _publish(study, folder, collected, jsonable(record), report=report)


@dataclass(frozen=True)
class MonteCarloJob:
    config: Config
    device: str

    def set_up(self) -> Callable[[int], dict[str, Any]]:
        return self._replicate

    def can_reuse(self, stored: Arrays) -> bool:
        return True  # a replication names its own values

    def sample(self, number: int) -> tuple[Any, Any]:
        rng = random_stream(self.config.seed, "montecarlo", number)
        model = registry.load_model(self.config.model)
        synthetic = simulate(model.for_monte_carlo(self.config), rng)
        # The estimator's own random numbers are drawn afresh too, so that their noise counts.
        config = self.config.model_copy(update={"seed": int(rng.integers(2**31))})
        inputs = inputs_from(registry.input_tables(config.model), synthetic.tables)
        return synthetic, prepare(config, inputs)

    def _replicate(self, number: int) -> dict[str, Any]:
        synthetic, problem = self.sample(number)
        model = registry.load_model(self.config.model)
        fit = with_intervals(model.estimate(problem), model.ranges(problem))
        extra = pd.DataFrame(
            {"parameter": list(fit.statistics), "estimate": fit.statistics.values()}
        )
        table = pd.concat([fit.table(), extra]) if fit.statistics else fit.table()
        table["truth"] = [synthetic.truth.get(name, np.nan) for name in table["parameter"]]
        names = np.array(table["parameter"], dtype=str)
        return {"failure": fit.failure, "names": names, "values": table[VALUES].to_numpy(float)}


def _check_design(study: Study, job: MonteCarloJob, tries: int = 3) -> str:
    """A fault in sample after sample is the config's, and must not look like failed draws."""
    study.require_simulate_block()

    def note_of(number: int) -> str:
        synthetic, _ = job.sample(number)
        return synthetic.note

    with collect_warnings(muted=True):
        for number in range(1, tries):
            try:
                return note_of(number)
            except InputError:
                continue
        return note_of(tries)


def _replications(collected: Collected) -> pd.DataFrame:
    frames = [
        pd.DataFrame(arrays["values"], columns=VALUES).assign(
            replication=n, parameter=arrays["names"]
        )
        for n, arrays in enumerate(collected.draws, start=1)
        if not str(arrays["failure"])
    ]
    columns = ["replication", "parameter", *VALUES]
    return (
        pd.concat(frames, ignore_index=True)[columns] if frames else pd.DataFrame(columns=columns)
    )


def _summary(rows: pd.DataFrame) -> pd.DataFrame:
    error = rows["estimate"] - rows["truth"]
    covered = (rows["ci_low"] <= rows["truth"]) & (rows["truth"] <= rows["ci_high"])
    judged = rows[["truth", "ci_low", "ci_high"]].notna().all(axis=1)
    rows = rows.assign(error=error, squared=error**2, covered=covered.astype(float).where(judged))
    summary = rows.groupby("parameter", sort=False).agg(
        truth=("truth", lambda values: values.iloc[0] if values.nunique() == 1 else values.mean()),
        mean=("estimate", "mean"),
        sd=("estimate", "std"),
        rmse=("squared", "mean"),
        coverage=("covered", "mean"),
        bias=("error", "mean"),
        mean_std_error=("std_error", "mean"),
    )
    return summary.assign(rmse=summary["rmse"] ** 0.5).reset_index()


def _publish(
    study: Study, folder: Folder, collected: Collected, record: dict, *, report: bool
) -> Result:
    style = replace(study.style(report=report), synthetic=True)
    rows = _replications(collected)
    summary = _summary(rows)
    note = "Coverage is the share of 95% intervals that hold the truth."
    excerpt = summary.drop(columns=["mean", "mean_std_error"])
    tables = [Table("summary", "Summary", summary, note, show=True, excerpt=excerpt)]
    tables.append(collected.failures("replication"))
    facts = {"Replications": f"{record['replications']:,}, of which {record['failed']:,} failed"}
    facts |= {"Source": record["source"]} if record["source"] else {}
    title = f"Monte Carlo of {study.title}"
    section = new_section(title, facts, record["failure"], record["warnings"], synthetic=True)
    with folder.changing() as change:
        publisher = Publisher(change, "montecarlo", section, style)
        publisher.tables("montecarlo", tables)
        publisher.data("montecarlo/replications", rows)
        publisher.file("montecarlo/montecarlo.json", json_bytes(record))
        publisher.finish()
        seal(change)
        publish_page(change, style)
    frames = {table.name: table.frame for table in tables} | {"replications": rows}
    return Result(folder.path, record, frames, [section])
