"""Progress and warnings on stderr: bars at a terminal, timestamped lines in a batch job."""

import datetime
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from telecli.messages import Advance, logger, showing_progress

SECONDS_BETWEEN_LINES = 10.0
_UNPRINTABLE = dict.fromkeys([*range(10), *range(11, 32), *range(127, 160)], " ")


def say(text: str) -> None:
    """Plain text on stderr, with nothing in it that a terminal would obey."""
    print(text.translate(_UNPRINTABLE), file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    """Says each warning once, even if several scenarios give it."""

    def __init__(self) -> None:
        super().__init__()
        self._warnings: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno >= logging.WARNING:
            if text in self._warnings:
                return
            self._warnings.add(text)
            text = f"Warning: {text}"
        stamp = "" if sys.stderr.isatty() else time.strftime("%Y-%m-%d %H:%M:%S ")
        say(stamp + text)


@contextmanager
def logging_to_stderr(*, quiet: bool) -> Iterator[None]:
    handler, level = _Handler(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        with showing_progress(None if quiet else _Bars() if sys.stderr.isatty() else _lines):
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


@contextmanager
def _lines(label: str, total: int | None) -> Iterator[Advance]:
    started = last_line = time.monotonic()
    done = lines = 0

    def advance(steps: int) -> None:
        nonlocal done, last_line, lines
        done, now = done + steps, time.monotonic()
        # The first estimate of the time comes early; later ones must not flood the log.
        wait = SECONDS_BETWEEN_LINES if lines else 1.0
        if done and (now - last_line >= wait or done == total):
            last_line, lines = now, lines + 1
            left = total and f"/{total}, {_clock((now - started) * (total / done - 1))} remaining"
            logger.info(f"{label}: {done}{left or ' steps'}, {_clock(now - started)} elapsed")

    logger.info(f"{label}: started")
    yield advance


class _Bars:
    """Rich allows one live display, so nested tasks share it."""

    def __init__(self) -> None:
        self._progress: Any = None

    @contextmanager
    def __call__(self, label: str, total: int | None) -> Iterator[Advance]:
        from rich import progress as bars
        from rich.console import Console

        if outermost := self._progress is None:
            self._progress = bars.Progress(
                bars.SpinnerColumn(),
                bars.TextColumn("{task.description}", markup=False),
                bars.BarColumn(),
                bars.MofNCompleteColumn(),
                bars.TimeElapsedColumn(),
                bars.TimeRemainingColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._progress.start()
        display = self._progress
        task = display.add_task(label, total=total)
        try:
            yield lambda steps: display.advance(task, steps)
        finally:
            display.remove_task(task)
            if outermost:
                display.stop()
                self._progress = None
