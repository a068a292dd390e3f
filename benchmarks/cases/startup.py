"""The fixed cost of each command and model: a tiny example is all imports and compilation."""

import re
import sys

import telecli
from benchmarks.harness import REPEATS, Row, time_cold, time_process
from telecli.models.registry import MODELS

LOGGING = {"PYTHONPROFILEIMPORTTIME": "1", "JAX_LOG_COMPILES": "1"}
IMPORT = re.compile(r"^import time: +(\d+) \|", re.MULTILINE)
COMPILATION = re.compile(r"Finished XLA compilation of .* in ([\d.]+) sec")


def run(scratch):
    for command in ("--help", "models"):
        timing = time_process([sys.executable, "-m", "telecli", command], repeats=5)
        yield Row(f"`telecli {command}`", timing, target="0.5 s")
    imports = time_process([sys.executable, "-c", "import jax, pandas"])
    yield Row("importing JAX and pandas alone", imports)
    configs = {name: telecli.init(name, scratch / name).folder / f"{name}.yaml" for name in MODELS}
    logit, fitted = configs["logit"], telecli.estimate(configs["logit"], out=scratch / "run").folder
    commands = {
        "validate": [logit],
        "evaluate": [logit],
        "estimate": [logit],
        "simulate counterfactual": [logit],
        "simulate data": [logit],
        "bootstrap --draws 10": [logit],
        "report": [fitted],
    }
    for command, arguments in commands.items():
        yield _row(f"`{command}`, logit", *command.split(), *arguments)
    for name, config in configs.items():
        yield _row(f"`estimate --no-report`, {name}", "estimate", config, "--no-report")


def _row(name, *arguments):
    timing = time_cold(*arguments, repeats=REPEATS, **LOGGING)
    importing = sum(map(int, IMPORT.findall(timing.stderr))) / 1e6
    # A compilation that is logged twice counts once.
    compiling = [*map(float, dict.fromkeys(COMPILATION.findall(timing.stderr)))]
    parts = f"imports {importing:.1f} s, {len(compiling)} compiled in {sum(compiling):.1f} s"
    return Row(f"{name}: {parts}", timing)
