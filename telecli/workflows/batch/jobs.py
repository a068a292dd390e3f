"""Keeps a set of batch jobs going for as long as they finish draws."""

import time
from collections.abc import Callable
from pathlib import Path

from telecli.errors import InputError, NotConvergedError
from telecli.messages import inform, warn
from telecli.workflows.batch.systems import BatchSystem, NoAnswerError

MOST_RESUBMISSIONS = 10
SECONDS_OF_SILENCE = 75  # with no worker, and no word from the batch system
_LOOKS_TO_BE_SURE = 2  # a job may take a moment to appear in the queue


class Jobs:
    def __init__(
        self,
        system: BatchSystem,
        count: int,
        script: Callable[[str], str],  # for the job whose workers have this name
        logs: Path,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._system, self._count, self._script = system, count, script
        self._logs, self._clock = logs, clock
        self._ids: list[str] = []
        self._rounds = self._draws = self._empty_looks = 0
        self._last_news, self._states = clock(), ""

    def start(self) -> None:
        inform(f"Submitting {self._count} job(s). Their logs go to {self._logs}.")
        if refusal := self._submit():
            raise InputError(f"the batch system refused the job. {refusal}", key="jobqueue")

    def _submit(self) -> str:
        """Why no job was accepted, if none was."""
        self._rounds += 1
        self._draws = self._empty_looks = 0
        for number in range(self._count):
            try:
                script = self._script(f"telecli-{self._rounds}-{number}")
                self._ids.append(self._system.submit(script))
            except NoAnswerError as error:
                if not self._ids:
                    return str(error)
                warn(f"Only {len(self._ids)} of {self._count} jobs were accepted. {error}")
                break
        self._last_news = self._clock()
        return ""

    def cancel(self) -> None:
        self._system.cancel(self._ids)
        self._ids = []

    def note_draw(self) -> None:
        self._draws += 1
        self._last_news = self._clock()

    def look(self, workers: int) -> None:
        """Call while no draw arrives. The batch system is asked only when there is no worker."""
        if not workers:
            try:
                alive = self._system.alive(self._ids)
            except NoAnswerError as error:
                if self._clock() - self._last_news < SECONDS_OF_SILENCE:
                    return
                cause = f"No worker is connected, and the jobs' state is unknown ({error})."
                raise self._failure(cause) from None
            self._tell(alive)
        self._last_news = self._clock()
        self._empty_looks = 0 if workers or alive else self._empty_looks + 1
        if self._empty_looks >= _LOOKS_TO_BE_SURE:
            self._submit_again()

    def _tell(self, alive: dict[str, str]) -> None:
        states = ", ".join(sorted(set(alive.values())))
        if alive and states != self._states:
            inform(f"Waiting for {len(alive)} job(s) in the queue: {states}.")
        self._states = states

    def _submit_again(self) -> None:
        self.cancel()  # those in error would stay in the queue
        if not self._draws:
            raise self._failure(
                "Every batch job has ended, or cannot start, without finishing a draw. Jobs may "
                "need more `walltime` or `memory`, or an `interface` that reaches this machine."
            )
        if self._rounds > MOST_RESUBMISSIONS:
            raise self._failure(
                f"The batch jobs have ended {self._rounds} times with draws still to do. A longer "
                "`walltime` would need fewer rounds."
            )
        inform(f"Every batch job has ended, after {self._draws:,} draw(s). Submitting again.")
        if refusal := self._submit():
            raise self._failure(f"Every batch job has ended, and new ones are refused ({refusal}).")

    def _failure(self, cause: str) -> NotConvergedError:
        return NotConvergedError(
            f"{cause} Finished draws are kept, and the same command resumes. The job logs are in "
            f"{self._logs}."
        )
