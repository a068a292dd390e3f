"""Keeps traced programs beside the compile cache, so that a later process need not trace them.

JAX finds a compiled kernel by its program, and tracing that is most of a warm start. A program is
found here by all that it could depend on: our source, the libraries' versions and JAX's settings.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax import export

from telecli.engines.runtime import cache_directory
from telecli.version import IMPORTED_AT

_PACKAGE = Path(__file__).parents[1]
_ONLY_PLACING = ("jax_platforms", "jax_default_device")  # a worker differs from its driver in these


@cache
def _source_digest() -> str | None:
    """None if a file has changed since telecli was imported, and may not be the code that runs."""
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    digest = hashlib.sha256(repr(versions).encode())
    for source in filter(Path.is_file, sorted(_PACKAGE.rglob("*.py"))):
        digest.update(source.read_bytes())
        if source.stat().st_ctime > IMPORTED_AT:
            return None
    return digest.hexdigest()


def _path_of(description: str) -> Path | None:
    """None if the user has moved JAX's cache or switched it off, or the source is in doubt."""
    settings, directory = jax.config.values, cache_directory()
    is_ours = settings["jax_compilation_cache_dir"] == str(directory)
    if not (is_ours and settings["jax_enable_compilation_cache"] and _source_digest()):
        return None
    shaping = sorted(item for item in settings.items() if item[0] not in _ONLY_PLACING)
    key = repr([_source_digest(), shaping, description])
    return directory / f"trace-{hashlib.sha256(key.encode()).hexdigest()}"


def traced(function: Callable, arguments: tuple, description: str) -> Callable:
    """`function` for arguments of these shapes, as a program that has been traced already.

    `description` must name the function, and everything about its arguments but their values.
    """
    if (path := _path_of(description)) is None:
        return function
    try:
        program, results = _unpacked(path.read_bytes())
    except (OSError, ValueError):  # it is missing, or another process is still writing it
        content = _packed(function, arguments)
        with suppress(OSError):
            path.write_bytes(content)
        program, results = _unpacked(content)

    def call(*values: Any) -> Any:
        return jax.tree.unflatten(results, program.call(*jax.tree.leaves(values)))

    call.__name__ = function.__name__
    return call


def _packed(function: Callable, arguments: tuple) -> bytes:
    leaves, structure = jax.tree.flatten(arguments)
    results = None

    def on_leaves(*values: Any) -> list:
        nonlocal results
        flat, results = jax.tree.flatten(function(*jax.tree.unflatten(structure, values)))
        return flat

    program = export.export(jax.jit(on_leaves))(*leaves).serialize()
    content = pickle.dumps((program, results))
    return hashlib.sha256(content).digest() + content


def _unpacked(stored: bytes) -> tuple[export.Exported, Any]:
    size = hashlib.sha256().digest_size
    checksum, content = stored[:size], stored[size:]
    if hashlib.sha256(content).digest() != checksum:
        raise ValueError("The stored program is damaged.")
    program, results = pickle.loads(content)  # trusted like the machine code beside it
    return export.deserialize(program), results
