"""Starts JAX the way every model needs it: float64, bounded threads and a compile cache."""

import hashlib
import math
import os
import platform
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from telecli.errors import InputError
from telecli.resources import imports_are_done, limit_threads

_CPU_BLOCK_BYTES = 2**19  # half of a typical core's L2 cache
_GPU_BLOCK_BYTES = 2**29
_FUSION_OPTION = "xla_cpu_use_fusion_emitters"
_FLAGS = {_FUSION_OPTION: "false", "xla_cpu_prefer_vector_width": "512"}
_set_aside: list[str | None] = []  # JAX's platforms from before `cpu` was chosen


def start() -> None:
    limit_threads()
    # XLA logs harmless notes on cached code to stderr; real failures arrive as exceptions.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    flags = os.environ.get("XLA_FLAGS", "")
    if is_tuned_release():
        ours = [f"--{name}={value}" for name, value in _FLAGS.items() if name not in flags]
        os.environ["XLA_FLAGS"] = " ".join([flags, *ours]).strip()
    config = import_module("jax").config
    config.update("jax_enable_x64", True)
    if config.jax_compilation_cache_dir is None:
        with suppress(OSError, RuntimeError):  # with nowhere to write, compile afresh
            directory = cache_directory()
            directory.mkdir(parents=True, exist_ok=True)
            config.update("jax_compilation_cache_dir", str(directory))
            config.update("jax_persistent_cache_min_compile_time_secs", 0)
            config.update("jax_persistent_cache_min_entry_size_bytes", -1)
    # A half-written or read-only cache only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    imports_are_done()


def newer_code_generator() -> dict[str, Any]:
    """The option that selects it, if XLA has two. The older, our default, compiles faster."""
    return {_FUSION_OPTION: True} if is_tuned_release() else {}


def is_tuned_release() -> bool:
    """XLA's switches change between releases, and it aborts on a flag that it does not know."""
    return bool(import_module("jaxlib.version").__version__.startswith("0.10."))


def jit_optimised(function: Callable, **options: Any) -> Any:
    """`jax.jit` with XLA's newer code generator, for long formulas that run very many times.

    It cannot be called under another `jit`.
    """
    return import_module("jax").jit(
        function, compiler_options=newer_code_generator() or None, **options
    )


def cache_directory() -> Path:
    """One folder per kind of processor: a cluster's nodes share a home but not their opcodes."""
    processor = platform.machine()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        processor += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return root / "telecli" / hashlib.sha256(processor.encode()).hexdigest()[:12]


@contextmanager
def on_device(choice: str) -> Iterator[str]:
    """Compute on `auto`, `cpu` or `gpu` inside the block. Yields `cpu` or `gpu`."""
    jax = import_module("jax")
    if choice not in ("auto", "cpu", "gpu"):
        raise InputError(f"the device is `{choice}`. Choose `auto`, `cpu` or `gpu`.")
    _choose_platforms(cpu_only=choice == "cpu")
    try:
        device = jax.devices(None if choice == "auto" else choice)[0]
    except RuntimeError:
        raise InputError(
            "a GPU was asked for, but JAX finds none. Install the `gpu` extra "
            '(`pip install ".[gpu]"` in the project) on a machine with an NVIDIA card, '
            "or use `--device cpu`."
        ) from None
    with jax.default_device(device), _thread_pools().limit(limits=1, user_api="blas"):
        yield device.platform


def _choose_platforms(*, cpu_only: bool) -> None:
    """Asked for any device, JAX starts every platform it has, and takes memory on each GPU."""
    config = import_module("jax").config
    if cpu_only and not import_module("jax._src.xla_bridge").backends_are_initialized():
        _set_aside.append(config.jax_platforms)
        config.update("jax_platforms", "cpu")
    elif not cpu_only and _set_aside:  # a Python session may want its GPU after all
        config.update("jax_platforms", _set_aside[0])
        _set_aside.clear()
        if find_spec("jax_plugins"):
            import_module("jax.extend.backend").clear_backends()


@cache
def _thread_pools() -> Any:
    """For libraries that a Python session loaded before `limit_threads` could speak."""
    return import_module("threadpoolctl").ThreadpoolController()


def for_other_threads(function: Callable) -> Callable:
    """`function` on this thread's device. JAX gives each thread a default of its own."""
    jax = import_module("jax")
    device = jax.config.values["jax_default_device"]

    def run(*arguments: Any) -> Any:
        with jax.default_device(device):
            return jax.block_until_ready(function(*arguments))

    return run


def current_platform() -> str:
    jax = import_module("jax")
    device = jax.config.jax_default_device
    return device.platform if device is not None else jax.default_backend()


def block_size(bytes_per_item: float, items: int) -> int:
    """How many items to work on at once: a cache's worth on a CPU, enough to fill a GPU."""
    budget = _CPU_BLOCK_BYTES if current_platform() == "cpu" else _GPU_BLOCK_BYTES
    blocks = math.ceil(items / max(1, budget // max(bytes_per_item, 1)))
    return max(1, math.ceil(items / max(blocks, 1)))  # equal blocks waste the least on padding


def to_device(arrays: Any) -> Any:
    """Copy a tree of NumPy arrays to the chosen device, once, before a search."""
    return import_module("jax").device_put(arrays)
