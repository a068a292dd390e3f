"""Lets long searches and chains continue after a kill. Draws store nothing."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

import numpy as np

Arrays = dict[str, np.ndarray]
SECONDS_BETWEEN_SAVES = 5.0


class Store(Protocol):
    def load(self, name: str) -> Arrays | None: ...

    def save(self, name: str, arrays: Mapping[str, Any]) -> None: ...


_store: ContextVar[Store | None] = ContextVar("checkpoint_store", default=None)


@contextmanager
def stored_in(store: Store | None) -> Iterator[None]:
    token = _store.set(store)
    try:
        yield
    finally:
        _store.reset(token)


class Checkpoint:
    """Named arrays that outlive the process. The store belongs to one config and its data."""

    def __init__(self, name: str) -> None:
        self.name, self._store, self._last_saved = name, _store.get(), time.monotonic()

    def load(self) -> Arrays | None:
        return self._store.load(self.name) if self._store else None

    @property
    def active(self) -> bool:
        return self._store is not None

    @property
    def due(self) -> bool:
        return self.active and time.monotonic() - self._last_saved >= SECONDS_BETWEEN_SAVES

    def save(self, arrays: Mapping[str, Any]) -> None:
        if self._store:
            self._store.save(self.name, arrays)
            self._last_saved = time.monotonic()


def resumable(name: str, evaluate: Callable[[np.ndarray], tuple]) -> Callable[[np.ndarray], tuple]:
    """Log the small, fixed-shape results of `evaluate`, and replay them after a restart.

    A deterministic optimiser asks for the same points again, so it retraces its path at no cost
    and carries on where it was killed. Give each search of a fit its own name.
    """
    checkpoint = Checkpoint(name)
    if not checkpoint.active:
        return evaluate
    log: dict[bytes, tuple] = {}
    if saved := checkpoint.load():
        points = saved.pop("points")
        columns = [saved[str(position)] for position in range(len(saved))]
        log = {x.tobytes(): tuple(parts) for x, *parts in zip(points, *columns, strict=True)}

    def replay_or_evaluate(x: np.ndarray) -> tuple:
        key = np.asarray(x, dtype=float).tobytes()
        if key not in log:
            log[key] = tuple(np.asarray(part) for part in evaluate(x))
            if checkpoint.due:
                parts = {str(i): part for i, part in enumerate(zip(*log.values(), strict=True))}
                checkpoint.save({"points": [np.frombuffer(point) for point in log], **parts})
        return tuple(part.copy() for part in log[key])

    return replay_or_evaluate
