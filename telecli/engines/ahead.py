"""Compiles kernels on spare cores before they are needed, by calling them on placeholders."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from telecli.engines.runtime import for_other_threads
from telecli.resources import allowed_threads


@contextmanager
def compiling_ahead(*calls: Callable[[], Any]) -> Iterator[None]:
    """Makes the calls in order on threads beside the block, unless this job has only one core.

    Results and errors are dropped: the block's own calls of the same kernels will meet them.
    """
    if allowed_threads() == 1:
        yield
        return
    with ThreadPoolExecutor(allowed_threads()) as pool:
        for call in calls:
            pool.submit(for_other_threads(call))
        try:
            yield
        except BaseException:  # an error or Ctrl-C must not wait for all that is queued
            pool.shutdown(cancel_futures=True)
            raise
