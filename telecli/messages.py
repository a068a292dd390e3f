"""Warnings and progress. Any layer may send them; the command line decides how they look."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[int], None]
ProgressDisplay = Callable[[str, int | None], AbstractContextManager[Advance]]

logger = logging.getLogger("telecli")
_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)
_muted: ContextVar[bool] = ContextVar("muted", default=False)
_display: ContextVar[ProgressDisplay | None] = ContextVar("progress_display", default=None)


def warn(text: str) -> None:
    """Tell the user once, and keep the text with the results."""
    collected = _collected.get()
    if collected is not None:
        if text in collected:
            return
        collected.append(text)
    if not _muted.get():
        logger.warning(text)


def is_muted() -> bool:
    return _muted.get()


def inform(text: str) -> None:
    if not _muted.get():
        logger.info(text)


@contextmanager
def collect_warnings(*, muted: bool = False) -> Iterator[list[str]]:
    """Gather the warnings sent inside the block; `muted` also hides them and all progress."""
    collected: list[str] = []
    with _setting(_collected, collected), _setting(_muted, muted or _muted.get()):
        yield collected


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Advance]:
    """Show a running task. Call the yielded function with the number of steps just done."""
    display = _display.get()
    if display is None or _muted.get():
        yield lambda steps: None
    else:
        with display(label, total) as advance:
            yield advance


def showing_progress(display: ProgressDisplay | None) -> AbstractContextManager[None]:
    return _setting(_display, display)


@contextmanager
def _setting(variable: ContextVar, value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
