"""Submits, watches and cancels jobs with a batch system's own commands."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from telecli.errors import InputError

SECONDS_TO_ANSWER = 30
SECONDS_TO_SUBMIT = 300
_SLURM_ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "COMPLETING",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}
_PBS_ENDED = {"C", "E", "F", "X"}
_STATE_COLUMN = 4  # of `qstat`, under PBS and SGE alike
_FORGOTTEN = re.compile(r"invalid job id|unknown job id|job has finished", re.IGNORECASE)
# sbatch may name a cluster, and a site's filter may print notes of its own first.
_JOB_ID = re.compile(r"(?:Submitted batch job|Your job) (\d+)|^(\d+)(?:[.;]\S*)?\s*$", re.MULTILINE)


class NoAnswerError(Exception):
    """A command of the batch system is missing, failed or hung."""


@dataclass(frozen=True)
class BatchSystem:
    submit_command: str
    cancel_command: str
    status_command: Callable[[Sequence[str]], list[str]]
    state_if_alive: Callable[[list[str]], str | None]  # from the words of a job's row

    def require_installed(self) -> None:
        if shutil.which(self.submit_command) is None:
            raise InputError(
                f"`{self.submit_command}` is not on the PATH. Run this on a login node, or pass "
                "`--jobs N`.",
                key="jobqueue.system",
            )

    def submit(self, script: str) -> str:
        """The new job's id."""
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "telecli.sh")).write_text(script)
            done = _call([self.submit_command, str(file)], SECONDS_TO_SUBMIT)
        if done.returncode or not (found := _JOB_ID.search(done.stdout)):
            raise NoAnswerError(_complaint(done))
        return found[1] or found[2]

    def alive(self, ids: Sequence[str]) -> dict[str, str]:
        """The state of each of these jobs that is queued or running."""
        done = _call(self.status_command(ids), SECONDS_TO_ANSWER)
        if done.returncode and not _FORGOTTEN.search(done.stderr):
            raise NoAnswerError(_complaint(done))
        rows = [line.split() for line in done.stdout.splitlines() if line.strip()]
        by_id = {words[0].partition(".")[0]: words for words in rows}
        states = {job: self.state_if_alive(by_id[job]) for job in ids if job in by_id}
        return {job: state for job, state in states.items() if state is not None}

    def cancel(self, ids: Sequence[str]) -> None:
        """A job that this misses ends by itself, a minute after it finds no scheduler."""
        if ids:
            with suppress(NoAnswerError):
                _call([self.cancel_command, *ids], SECONDS_TO_ANSWER)


def _call(command: list[str], seconds: float) -> subprocess.CompletedProcess[str]:
    # A user's SQUEUE_STATES or SQUEUE_PARTITION would hide jobs.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=seconds,
            env=environment,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise NoAnswerError(f"`{command[0]}` did not answer in {seconds:g} seconds") from None
    except OSError as error:
        raise NoAnswerError(f"`{command[0]}` cannot be run: {error.strerror}") from None


def _complaint(done: subprocess.CompletedProcess[str]) -> str:
    return f"`{done.args[0]}` says: {' '.join((done.stderr or done.stdout).split()) or 'nothing'}"


def _squeue(ids: Sequence[str]) -> list[str]:
    return ["squeue", "--noheader", "--format=%i %T (%r)", f"--jobs={','.join(ids)}"]


def _slurm_state(words: list[str]) -> str | None:
    return None if _SLURM_ENDED & set(words) else " ".join(words[1:]).removesuffix(" (None)")


def _qstat_state(words: list[str]) -> str:
    return words[_STATE_COLUMN] if len(words) > _STATE_COLUMN else ""


def _pbs_state(words: list[str]) -> str | None:
    return None if (state := _qstat_state(words)) in _PBS_ENDED else state


def _sge_state(words: list[str]) -> str | None:
    """A job in error, as in `Eqw`, stays in the queue and never starts."""
    return None if set(state := _qstat_state(words)) & {"E", "d"} else state


SYSTEMS = {
    "slurm": BatchSystem("sbatch", "scancel", _squeue, _slurm_state),
    "pbs": BatchSystem("qsub", "qdel", lambda ids: ["qstat", *ids], _pbs_state),
    "sge": BatchSystem("qsub", "qdel", lambda ids: ["qstat"], _sge_state),
}
