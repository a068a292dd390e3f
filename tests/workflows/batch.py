"""Starts commands as a batch job would, and watches their draws arrive."""

import subprocess
import sys
import time
from pathlib import Path

PATIENCE = 180  # seconds; only a hang reaches it


def start_bootstrap(config, *options):
    line = [
        sys.executable,
        "-m",
        "telecli",
        "bootstrap",
        config,
        "--out",
        "run",
        "--no-report",
        *options,
    ]
    return subprocess.Popen(
        list(map(str, line)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def finish(process):
    _, log = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, log
    return log


def stored_draws():
    return {
        path.name: path.stat().st_mtime_ns for path in Path("run").glob(".telecli/draws/*/*.npz")
    }


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def results(folder="run"):
    names = ("draws.csv", "estimates.csv", "counterfactuals/dearer/shares.csv")
    return [Path(folder, "bootstrap", name).read_bytes() for name in names]
