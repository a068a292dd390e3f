"""Independent seeded draws, for the bootstrap and Monte Carlo alike: resume, shard, collect."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from telecli.errors import InputError
from telecli.messages import inform, progress
from telecli.reporting.publisher import new_section
from telecli.results import Table
from telecli.runs.folder import Folder
from telecli.runs.resume import Arrays, DrawStore
from telecli.runs.stored import Result
from telecli.workflows import executors
from telecli.workflows.execution import Execution
from telecli.workflows.worker import Job


def run_missing(job: Job, total: int, store: DrawStore, execution: Execution, label: str) -> None:
    wanted = execution.own_draws(total)
    missing, outdated = [], 0
    for draw in wanted:
        if (stored := store.load(draw)) is None:
            missing.append(draw)
        elif not job.can_reuse(stored):
            missing.append(draw)
            outdated += 1
    if outdated:
        inform(f"{outdated:,} finished draws hold other tables than today's, and are run again.")
    if len(missing) < len(wanted):
        inform(f"Resuming: {len(wanted) - len(missing):,} of {len(wanted):,} are already done.")
    if not missing:
        return
    finished = _start(job, missing, execution, store.folder)
    with progress(label, len(missing)) as advance, closing(finished) as done:
        for draw, arrays in done:
            store.save(draw, arrays)
            advance(1)


def _start(job: Job, draws: list[int], execution: Execution, folder: Folder) -> executors.Finished:
    from_queue = execution.jobqueue and execution.jobs is None and execution.shard is None
    if execution.scheduler or from_queue:
        from telecli.workflows.cluster import on_cluster

        return on_cluster(job, draws, execution, folder)
    return executors.on_this_machine(job, draws, execution.jobs)


@dataclass(frozen=True)
class Collected:
    """Draws 1 to N, in order."""

    draws: Sequence[Arrays]

    @classmethod
    def from_store(cls, store: DrawStore, total: int) -> "Collected":
        draws = [store.load(draw) for draw in range(1, total + 1)]
        if any(arrays is None for arrays in draws):
            cause = "finished draws were removed during the run. Run the command again."
            raise InputError(cause, place=str(store.path))
        return cls([arrays for arrays in draws if arrays is not None])

    @property
    def reasons(self) -> list[str]:
        return [str(arrays["failure"]) for arrays in self.draws]

    @property
    def succeeded(self) -> list[Arrays]:
        return [arrays for arrays in self.draws if not str(arrays["failure"])]

    @property
    def n_failed(self) -> int:
        return len(self.draws) - len(self.succeeded)

    def failures(self, noun: str) -> Table:
        numbered = [(n, reason) for n, reason in enumerate(self.reasons, start=1) if reason]
        frame = pd.DataFrame(numbered, columns=[noun, "reason"])
        return Table("failures", f"Failed {noun}s", frame, "" if numbered else "None failed.")

    def verdict(self, noun: str, limit: float, key: str) -> tuple[str, str]:
        """A warning if any failed, and a failure if too many did."""
        if not self.n_failed:
            return "", ""
        count = f"{self.n_failed:,} of {len(self.draws):,} {noun}s failed"
        first = next(reason for reason in self.reasons if reason)
        warning = f"{count} and are left out; failures.csv lists them. The first: {first}"
        too_many = self.n_failed > limit * len(self.draws) or len(self.succeeded) < 2
        failure = f"{count}, more than `{key}` ({limit:g}) allows: the rest may not be typical."
        return warning, failure if too_many else ""


def by_column(statistic: Callable[..., Any], draws: np.ndarray, least: int = 1) -> np.ndarray:
    """`statistic(values, axis=0)` of each column's finite values; NaN if fewer than `least`."""
    results, finite = np.full(draws.shape[1], np.nan), np.isfinite(draws)
    whole = finite.all(axis=0)
    if len(draws) >= least:
        results[whole] = statistic(draws[:, whole], axis=0)
    for column in np.flatnonzero(~whole & (finite.sum(axis=0) >= least)):
        results[column] = statistic(draws[finite[:, column], column], axis=0)
    return results


def shard_result(
    command: str, store: DrawStore, execution: Execution, total: int, *, synthetic: bool
) -> Result:
    own = [store.load(draw) or {} for draw in execution.own_draws(total)]
    failed = sum(bool(str(arrays.get("failure", ""))) for arrays in own)
    facts = {
        "Done": f"{len(own):,} of {total:,}, of which {failed:,} failed",
        "Next": "run the same command without --shard to collect all shards",
    }
    record = {"command": command, "shard": execution.shard, "done": len(own), "failed": failed}
    section = new_section(f"Shard {execution.shard}", facts, "", [], synthetic=synthetic)
    return Result(store.folder.path, record | {"synthetic": synthetic}, {}, [section])
