"""Runs one draw, in this process or in a worker that was sent the job once."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from telecli import checkpoints
from telecli.errors import InputError, NotConvergedError
from telecli.limits import peak_memory
from telecli.messages import collect_warnings
from telecli.resources import collect_garbage_less_often, reuse_freed_memory
from telecli.runs.resume import Arrays


class Job(Protocol):
    """All that a draw needs, data included, so that a worker needs no shared disk."""

    @property
    def device(self) -> str: ...

    def set_up(self) -> Callable[[int], dict[str, Any]]:
        """Prepare once. The function returned gives draw k's arrays, with a `failure` text."""

    def can_reuse(self, stored: Arrays) -> bool:
        """Whether a finished draw holds what this job's draws hold."""


class Runner:
    def __init__(self, job: Job) -> None:
        self._job, self._lock = job, threading.Lock()
        self._draw: Callable[[int], dict[str, Any]] | None = None

    def __call__(self, draw: int) -> Arrays:
        from telecli.engines.runtime import on_device

        with on_device(self._job.device), collect_warnings(muted=True), checkpoints.stored_in(None):
            with self._lock:  # a Dask worker may run several threads
                if self._draw is None:
                    self._draw = self._job.set_up()
            try:
                values = self._draw(draw)
            except (InputError, NotConvergedError, np.linalg.LinAlgError) as error:
                values = {"failure": " ".join(str(error).split()) or type(error).__name__}
        return {name: np.asarray(value) for name, value in values.items()}


_runner: Runner | None = None


def start_local_worker(pickled_job: bytes, parent: int) -> None:
    global _runner
    collect_garbage_less_often()
    reuse_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle
    threading.Thread(target=_exit_when_orphaned, args=(parent,), daemon=True).start()
    _runner = Runner(pickle.loads(pickled_job))  # from our own driver, never from a file


def run_local(draw: int) -> tuple[Arrays, int]:
    """The draw, and the most memory that this worker has held."""
    assert _runner is not None
    return _runner(draw), peak_memory()


def _exit_when_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
