"""Keeps every core busy. XLA runs a scan over cache-sized blocks on one thread, so a large
sample is cut into shards, and each is given to a thread of its own."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import jax
import jaxlib
from jax.experimental.xla_metadata import set_xla_metadata

from telecli.engines.runtime import (
    current_platform,
    for_other_threads,
    is_tuned_release,
    newer_code_generator,
)
from telecli.resources import allowed_threads as allowed_threads
from telecli.resources import map_on_threads

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_jitting = threading.Lock()
_FEWEST_BLOCKS = 24  # in a shard, so that handing it over costs little beside the work
_MOST_SHARDS = 16
_PLAIN_LOOPS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_prefer_vector_width": 512,
}
_SMALL_MATRICES: dict[str, Any] = {
    # Libraries take the products. XLA would write small ones out in full, and compile for long.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_multi_thread_eigen": True,  # despite its name, it starts no more threads
    # With many operations ready at once, XLA would hand some to other threads, at twice the time.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# Left to itself, XLA shares each small operation among threads, which costs more than it gains:
# the mixed logit took 2.4 times the CPU seconds.
_THREADING_PASS = "cpu-parallel-task-assigner"
_SUMMING_PASS = "tree_reduction_rewriter"  # makes two or three kernels of each long sum
_QUICK: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 2,
}


def jit_for_shards(
    function: Callable,
    static: tuple[str, ...] = (),
    *,
    optimised: bool = False,
    threaded: bool = False,
    quick: bool = False,
    small_matrices: bool = False,
) -> Any:
    """`jax.jit`, for a kernel that each thread runs on a shard. It cannot be called under jit.

    `optimised` is as in `runtime.jit_optimised`. Measure: it slows some kernels severalfold.
    `threaded` lets XLA share the loops of an unsharded kernel among cores, if they are long.
    `quick` compiles a third faster. Measure that too: it leaves some loops unvectorised.
    `small_matrices` suits a loop whose every step multiplies some.
    """
    with _jitting:
        return _jitted(
            function,
            static,
            current_platform(),
            optimised=optimised,
            threaded=threaded,
            quick=quick,
            small_matrices=small_matrices,
        )


@cache
def _jitted(
    function: Callable,
    static: tuple[str, ...],
    platform: str,
    *,
    optimised: bool,
    threaded: bool,
    quick: bool,
    small_matrices: bool,
) -> Any:
    options = newer_code_generator() if optimised else {}
    if platform == "cpu" and _knows_options():
        options |= _PLAIN_LOOPS | (_SMALL_MATRICES if small_matrices else {})
        passes = [] if threaded else [_THREADING_PASS]
        if quick:
            options |= _QUICK
            passes.append(_SUMMING_PASS)
        options["xla_disable_hlo_passes"] = ",".join(passes)
    return jax.jit(function, static_argnames=static, compiler_options=options or None)


@cache
def _knows_options() -> bool:
    """Another release of XLA may not."""
    if _is_tried_release():
        return True
    try:
        jax.jit(lambda: None).lower().compile(_PLAIN_LOOPS | _QUICK | _SMALL_MATRICES)
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


def as_one_kernel(function: Callable[..., Outcome], *arguments: Any) -> Outcome:
    """Under jit, a loop of tiny steps as one piece of machine code, with no dispatch between them.

    `function` may not sort, scatter, draw random numbers or call `jnp.linalg`.
    """
    if current_platform() != "cpu" or not _is_tried_release():
        return function(*arguments)
    outcome = jax.jit(function)(*arguments)
    return set_xla_metadata(outcome, xla_cpu_small_call="true", inlineable="false")


def _is_tried_release() -> bool:
    """Whether our options, and the undocumented mark of one kernel, are known to work."""
    return jaxlib.__version__.startswith(("0.10.", "0.12."))


def spare_row_product(left: jax.Array, right: jax.Array) -> jax.Array:
    """`left @ right`, for a product whose exponential is taken next.

    XLA would write the exponentials over the product, and its older code generator then takes them
    one at a time, six times slower. It does not reuse an array of another size.
    """
    if not is_tuned_release():
        return left @ right
    return (jax.numpy.concatenate([left, left[..., :1, :]], axis=-2) @ right)[..., :-1, :]


def shard_count(blocks: int) -> int:
    """A power of two set by the work and not by the cores, so that sums round alike anywhere."""
    if current_platform() != "cpu":
        return 1
    affordable = max(blocks // _FEWEST_BLOCKS, 1)
    return min(_MOST_SHARDS, 2 ** math.floor(math.log2(affordable)))


def map_on_cores(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`function` of each item, in order. It may run NumPy or jitted code, but must not warn."""
    if min(len(items), allowed_threads()) > 1:
        function = for_other_threads(function)
    return map_on_threads(function, items)
