"""A new `Kernel` stands for a new process: it remembers nothing but what is on the disk."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
import pytest

from telecli.engines import traces
from telecli.engines.kernel import Kernel

tracings = []


class Scaled(NamedTuple):
    values: object
    nothing: None


def scaled(values, *, factor):
    tracings.append(factor)
    return Scaled(factor * values, None)


def doubled(values, factor=2):
    return Kernel(scaled, ("factor",))(values, factor=factor).values.tolist()


@pytest.fixture
def store(tmp_path, monkeypatch):
    usual = jax.config.jax_compilation_cache_dir
    monkeypatch.setattr(traces, "cache_directory", lambda: tmp_path)
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    tracings.clear()
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", usual)


def test_a_stored_trace_serves_only_the_same_shapes_settings_and_source(store, monkeypatch):
    assert doubled(np.ones(2)) == [2, 2]
    assert doubled(np.array([3.0, 4.0])) == [6, 8]
    assert tracings == [2]
    assert doubled(np.ones(2), factor=3) == [3, 3]
    assert doubled(np.ones(1)) == [2]
    assert doubled(np.ones(2, int)) == [2, 2]
    monkeypatch.setattr(traces, "_source_digest", lambda: "edited")
    doubled(np.ones(2))
    assert tracings == [2, 3, 2, 2, 2]


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b"", lambda b: b[:-1] + b"?"])
def test_a_damaged_trace_is_made_again(store, damage):
    doubled(np.ones(2))
    (path,) = store.glob("trace-*")
    path.write_bytes(damage(path.read_bytes()))
    assert doubled(np.ones(2)) == doubled(np.ones(2)) == [2, 2]
    assert tracings == [2, 2]


def test_nothing_is_stored_once_the_source_has_changed_under_a_session(store, monkeypatch):
    monkeypatch.setattr(traces, "IMPORTED_AT", 0.0)
    monkeypatch.setattr(traces, "_source_digest", traces._source_digest.__wrapped__)
    assert doubled(np.ones(2)) == [2, 2]
    assert not list(store.glob("trace-*"))


def test_threads_share_one_compilation(store):
    kernel = Kernel(scaled, ("factor",))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda n: kernel(np.full(1, n), factor=2).values.item(), range(4)))
    assert (results, tracings) == ([0, 2, 4, 6], [2])
