"""The cores and memory that this job was given, which may be far less than the machine has."""

import atexit
import gc
import os
import platform
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TypeVar

from telecli import limits
from telecli.errors import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_WHILE_IMPORTING = 1_000_003  # new objects between collections
_MALLOC_OPTIONS = {-3: 2**25, -1: 2**26}  # glibc's M_MMAP_THRESHOLD and M_TRIM_THRESHOLD
_SWITCH_SECONDS = 2e-4
_USABLE_SHARE = 0.9  # of memory; one draw may need more than another


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    machine = len(affinity(0)) if affinity else os.cpu_count() or 1
    return max(1, min([machine, *limits.core_limits()]))


def allowed_threads() -> int:
    allowed = os.environ.get("PJRT_NPROC", "")  # a bootstrap worker is given one
    return int(allowed) if allowed.isdigit() else available_cores()


def map_on_threads(
    function: Callable[[Item], Outcome], items: Sequence[Item], *, cores_to_spare: int = 0
) -> list[Outcome]:
    """`function` of each item, in order. It must not warn."""
    if (threads := min(len(items), allowed_threads() - cores_to_spare)) <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


@contextmanager
def importing_on_spare_core(*modules: str) -> Iterator[None]:
    """Worth it beside a block that mostly leaves Python's lock free, as Arrow and JAX do.

    The block must not import these modules' packages. Nor may it list the loaded libraries, as
    threadpoolctl does: that and an import would each wait for a lock that the other holds.
    """

    def load() -> None:
        with suppress(Exception):  # whoever needs the module will meet the error
            for module in modules:
                import_module(module)

    if allowed_threads() == 1 or all(module in sys.modules for module in modules):
        yield
        return
    with ThreadPoolExecutor(1) as spare:
        spare.submit(load)
        yield


def thread_environment(threads: int) -> dict[str, str]:
    """Variables that bound the thread pools, if set before JAX and NumPy are imported.

    BLAS always gets one thread: its idle threads spin against JAX's, and the order of its sums
    would make results depend on the number of cores.
    """
    return {"PJRT_NPROC": str(threads)} | dict.fromkeys(_BLAS_VARIABLES, "1")


def worker_environment(device: str) -> dict[str, str]:
    """For a one-core worker. On a CPU it starts no GPU, and on a GPU it leaves room for others."""
    on_cpu, on_gpu = {"JAX_PLATFORMS": "cpu"}, {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    return thread_environment(1) | (on_cpu if device == "cpu" else on_gpu)


def limit_threads() -> None:
    for name, value in thread_environment(available_cores()).items():
        os.environ.setdefault(name, value)


def skip_plugins() -> None:
    """For a process of our own. Pydantic would search every installed package for them."""
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")


def collect_garbage_less_often() -> None:
    """For a process of our own. Collections during imports take a fifth of a small fit's time."""
    gc.set_threshold(_WHILE_IMPORTING, 20, 20)
    atexit.register(gc.freeze)  # spares the last collection


@contextmanager
def exiting_quickly() -> Iterator[None]:
    """For a process of our own. Once threads have ended and exit handlers have run, it leaves
    without taking its modules apart, which for JAX and pandas takes a fifth of a second."""
    code: list[int] = []

    def leave() -> None:
        with suppress(OSError, ValueError):  # then the usual exit reports it
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            if code:
                os._exit(*code)

    atexit.register(leave)  # handlers that are registered later run before it
    try:
        yield
    except SystemExit as ending:
        if isinstance(ending.code, int):
            code.append(ending.code)
        raise


def switch_threads_sooner() -> None:
    """For a process of our own. A search gives up Python's lock for each kernel, and by default
    would wait 5 ms to get it back from a thread that imports."""
    sys.setswitchinterval(_SWITCH_SECONDS)


def reuse_freed_memory() -> None:
    """For a process of our own. By default glibc hands back each large array's pages, and the next
    array pays to have them cleared again."""
    if platform.libc_ver()[0] == "glibc":
        set_option = import_module("ctypes").CDLL(None).mallopt
        for option, size in _MALLOC_OPTIONS.items():
            set_option(option, size)


def return_freed_memory() -> None:
    """After reading a large table, whose passing copies the allocator would otherwise keep."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if platform.libc_ver()[0] == "glibc":
        import_module("ctypes").CDLL(None).malloc_trim(0)


def imports_are_done() -> None:
    """What has been loaded by now stays for good, so no collection need look at it."""
    if gc.get_threshold()[0] == _WHILE_IMPORTING:
        gc.freeze()
        gc.set_threshold(50_000, 20, 20)


def available_memory() -> int:
    """For one process."""
    return min([_shared_memory(), *limits.own_memory_limits()])


def _shared_memory() -> int:
    try:
        machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        machine = 64 * 2**30  # unknown: refuse only what is absurd anywhere
    return min([machine, *limits.shared_memory_limits()])


def workers_that_fit(bytes_each: int) -> int:
    """One for each core, or as many as the memory holds beside this process."""
    room = _USABLE_SHARE * _shared_memory() - limits.peak_memory()
    return max(1, min(available_cores(), int(room // max(bytes_each, 1))))


def require_memory(n_bytes: float, what: str, key: str = "") -> None:
    """Refuse settings that cannot fit, before the kernel kills the job without a word."""
    if n_bytes > (limit := available_memory()):
        raise InputError(
            f"{what} would need about {n_bytes / 2**30:,.0f} GB of memory, and this job has "
            f"{limit / 2**30:,.0f} GB. Ask for less, or use a larger machine.",
            key=key,
        )
