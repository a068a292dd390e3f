"""Draws on this machine: in this process, or on spawned one-core workers."""

import os
import pickle
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from itertools import islice

from telecli.errors import NotConvergedError
from telecli.limits import peak_memory
from telecli.messages import inform
from telecli.resources import available_cores, worker_environment, workers_that_fit
from telecli.runs.resume import Arrays
from telecli.workflows import worker

Finished = Generator[tuple[int, Arrays], None, None]
MOST_FRUITLESS_RESTARTS = 3
UNMEASURED_DRAW = 8  # times the memory of this process


class _TooManyError(Exception):
    """A draw took so much memory that only `fitting` workers can run at once."""

    def __init__(self, fitting: int) -> None:
        self.fitting = fitting


def on_this_machine(job: worker.Job, draws: list[int], jobs: int | None) -> Finished:
    workers = min(jobs or _default_workers(job), len(draws))
    remaining, restarts = dict.fromkeys(draws), 0
    while remaining and workers > 1:
        inform(f"Starting {workers} workers.")
        try:
            for draw, arrays in _on_pool(job, list(remaining), workers, may_shrink=jobs is None):
                del remaining[draw]
                restarts = 0
                yield draw, arrays
        except _TooManyError as error:
            workers = error.fitting
            inform(f"The draws need so much memory that only {workers} can run at once.")
        except BrokenExecutor:
            restarts += 1
            if restarts > MOST_FRUITLESS_RESTARTS:
                raise NotConvergedError(
                    "Workers keep dying, most often for lack of memory. Finished draws are kept; "
                    "run the command again with fewer `--jobs`."
                ) from None
            inform("A worker was lost. Its draws are run again.")
            if jobs is None:
                workers = max(2, workers // 2)  # most often the memory ran out
    if remaining:
        runner = worker.Runner(job)
        yield from ((draw, runner(draw)) for draw in remaining)


def _default_workers(job: worker.Job) -> int:
    """Until a draw has been measured, a worker is taken to need what this process has."""
    if job.device != "cpu":
        return 1  # a GPU is full with one
    if (workers := workers_that_fit(peak_memory())) < available_cores():
        inform(f"The memory holds {workers} worker(s), so some cores stay idle.")
    return workers


def _on_pool(job: worker.Job, draws: list[int], workers: int, *, may_shrink: bool) -> Finished:
    # loky starts fresh interpreters without importing the user's script again, as spawn would.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        workers,
        initializer=worker.start_local_worker,
        initargs=(pickle.dumps(job), os.getpid()),
        env=worker_environment(job.device),
    )
    try:
        waiting, most_memory = iter(draws), 0
        # Until a draw's memory has been measured, few enough run that a large one would still fit.
        at_first = min(workers, workers_that_fit(UNMEASURED_DRAW * peak_memory()))
        running = {pool.submit(worker.run_local, draw): draw for draw in islice(waiting, at_first)}
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                arrays, memory = future.result()
                yield running.pop(future), arrays
                if may_shrink and memory > most_memory:
                    most_memory = memory
                    if (fitting := workers_that_fit(memory)) < workers:
                        raise _TooManyError(fitting)
            for draw in islice(waiting, 2 * workers - len(running)):
                running[pool.submit(worker.run_local, draw)] = draw
    finally:
        pool.shutdown(kill_workers=True)
