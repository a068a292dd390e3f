"""Draws on this machine: in this process, or on spawned one-core workers."""

import os
import pickle
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from itertools import islice

from telecli.errors import NotConvergedError
from telecli.messages import inform
from telecli.resources import available_cores, thread_environment
from telecli.runs.resume import Arrays
from telecli.workflows import worker

Finished = Generator[tuple[int, Arrays], None, None]
MOST_FRUITLESS_RESTARTS = 3


def on_this_machine(job: worker.Job, draws: list[int], jobs: int | None) -> Finished:
    default = available_cores() if job.device == "cpu" else 1  # a GPU is full with one
    workers = min(jobs or default, len(draws))
    if workers == 1:
        runner = worker.Runner(job)
        yield from ((draw, runner(draw)) for draw in draws)
        return
    inform(f"Starting {workers} workers.")
    remaining, restarts = dict.fromkeys(draws), 0
    while remaining:
        try:
            for draw, arrays in _on_pool(job, list(remaining), workers):
                del remaining[draw]
                restarts = 0
                yield draw, arrays
        except BrokenExecutor:
            restarts += 1
            if restarts > MOST_FRUITLESS_RESTARTS:
                raise NotConvergedError(
                    "Workers keep dying, most often for lack of memory. Finished draws are kept; "
                    "run the command again with fewer `--jobs`."
                ) from None
            inform("A worker was lost. Starting new ones; its draws are run again.")


def _on_pool(job: worker.Job, draws: list[int], workers: int) -> Finished:
    # loky starts fresh interpreters without importing the user's script again, as spawn would.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        workers,
        initializer=worker.start_local_worker,
        initargs=(pickle.dumps(job), os.getpid()),
        env=thread_environment(1) | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},
    )
    try:
        waiting = iter(draws)
        # The first draw runs alone and fills the compile cache, whose writes are not atomic.
        running = {pool.submit(worker.run_local, draw): draw for draw in islice(waiting, 1)}
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
            for draw in islice(waiting, 2 * workers - len(running)):
                running[pool.submit(worker.run_local, draw)] = draw
    finally:
        pool.shutdown(kill_workers=True)
