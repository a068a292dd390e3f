"""`python -m tests.engines.pretend_gpu MODEL...` fits examples through a GPU's code, on a CPU.

It prints a line of JSON for each. It needs a process of its own, as it wraps `jax.jit` before any
kernel is defined, and JAX would remember the other branches.
"""

import json
import sys
from collections import defaultdict
from functools import update_wrapper

import jax
import numpy as np

from telecli.engines import runtime
from tests.support import example_study

real_jit, calls = jax.jit, defaultdict(list)


class Watched:
    """Records, at each call from the host, the bytes sent and the bytes already on the device."""

    def __init__(self, function, **options):
        options.pop("compiler_options", None)
        self.kernel = real_jit(function, **options)
        update_wrapper(self, function)

    def __getattr__(self, name):
        return getattr(self.kernel, name)

    def __call__(self, *arguments, **named):
        leaves = jax.tree.leaves((arguments, named))
        if not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            sizes = (
                sum(leaf.nbytes for leaf in leaves if isinstance(leaf, kind))
                for kind in (np.ndarray, jax.Array)
            )
            if not calls[self]:
                lowered = jax.export.export(self.kernel, platforms=["cuda"])(*arguments, **named)
                assert "callback" not in lowered.mlir_module(), self.__name__
            calls[self].append(tuple(sizes))
        return self.kernel(*arguments, **named)


def main(models):
    jax.jit, jax.default_backend = Watched, lambda: "gpu"
    runtime._GPU_BLOCK_BYTES = 2**22  # a real card's blocks would take a CPU minutes
    real_put, placed = jax.device_put, []

    def watched_put(arrays):
        placed.append(sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(arrays)))
        return real_put(arrays)

    jax.device_put = watched_put
    for model in models:
        study = example_study(model)
        problem = study.problem
        calls.clear()
        placed.clear()
        fit = study.model.estimate(problem)
        kernels = [
            {"name": kernel.__name__, "calls": len(sizes)}
            | dict(zip(("sent", "resident"), np.median(sizes, axis=0), strict=True))
            for kernel, sizes in calls.items()
        ]
        record = {"model": model, "objective": fit.objective, "placed": sum(placed)}
        print(json.dumps(record | {"kernels": kernels}))


if __name__ == "__main__":
    main(sys.argv[1:])
