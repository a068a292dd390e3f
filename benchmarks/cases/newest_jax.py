"""Three fits on the newest JAX, beside the pinned one. It installs each in a scratch environment.

The newest JAX may need a newer Python than ours: name one in BENCH_NEWEST_PYTHON. Both sides
then run on it, so that only the libraries differ.
"""

import json
import math
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import yaml

from benchmarks.cases.logit import electricity_config
from benchmarks.harness import REPEATS, ROOT, Row, median, telecli_command, time_process
from benchmarks.peers.blp_specs import NEVO


def _installed(folder: Path, *options: str | Path) -> tuple[Path, str]:
    """A new environment's Python, and its version of JAX."""
    base, python = os.environ.get("BENCH_NEWEST_PYTHON", sys.executable), folder / "bin/python"
    subprocess.run([base, "-m", "venv", folder], check=True)
    install = [python, "-m", "pip", "install", "--quiet", *options, "--editable", ROOT]
    subprocess.run(install, check=True)
    subprocess.run([python, "-m", "compileall", "-q", ROOT / "telecli"], check=True)
    asking = [python, "-c", "import jax; print(jax.__version__, end='')"]
    return python, subprocess.run(asking, check=True, capture_output=True, text=True).stdout


def run(scratch: Path) -> Iterator[Row]:
    newest, version = _installed(scratch / "newest")
    pinned, _ = _installed(scratch / "pinned", "--constraint", ROOT / "constraints.txt")
    (nevo := scratch / "nevo.yaml").write_text(yaml.safe_dump(NEVO, sort_keys=False))
    jobs = {
        "Huang fit with report": [ROOT / "configs/huang2007.yaml"],
        "electricity mixed logit": [electricity_config(scratch, 600), "--no-report"],
        "Nevo's cereals": [nevo, "--no-report"],
    }
    for name, arguments in jobs.items():
        _, *words = telecli_command(["estimate", *arguments])
        commands = [newest, *words], [pinned, *words]
        rounds = [[time_process(line, repeats=1) for line in commands] for _ in range(REPEATS)]
        new, old = map(median, zip(*rounds, strict=True))
        objectives = (json.loads(timing.stdout)["objective"] for timing in (new, old))
        assert math.isclose(*objectives, rel_tol=1e-5)
        yield Row(f"{name} on JAX {version}, cold", new, "the pinned JAX", old, "0.87x")
