"""The fixed cost of each command: a tiny logit is all imports and compilation."""

import sys

import telecli
from benchmarks.harness import Row, time_process, time_telecli


def run(scratch):
    for command in ("--help", "models"):
        timing = time_process([sys.executable, "-m", "telecli", command], repeats=5)
        yield Row(f"`telecli {command}`", timing, target="0.5 s")
    imports = time_process([sys.executable, "-c", "import jax, pandas"])
    yield Row("importing JAX and pandas alone", imports)
    config = telecli.init("logit", scratch).folder / "logit.yaml"
    commands = {
        "validate": ["validate", config],
        "estimate": ["estimate", config],
        "estimate --no-report": ["estimate", config, "--no-report"],
    }
    for name, arguments in commands.items():
        for cache, timing in zip(("cold", "warm"), time_telecli(*arguments), strict=True):
            yield Row(f"`{name}`, small logit, {cache}", timing)
