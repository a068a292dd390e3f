"""Two one-core workers against one, on the Huang bootstrap."""

import json
import shutil
import sys

from benchmarks.harness import ROOT, Row, time_process

DRAWS = 40


def run(scratch):
    telecli, cache = [sys.executable, "-m", "telecli"], scratch / "cache"
    options = ["--set", "bootstrap.counterfactuals=false", "--no-report", "--quiet", "--json"]
    time_process(
        [*telecli, "simulate", "data", ROOT / "configs/huang2007.yaml", "--out", scratch],
        repeats=1,
        cache=cache,
    )
    bootstrap = [*telecli, "bootstrap", scratch / "synthetic.yaml", *options]
    time_process(
        [*bootstrap, "--out", scratch / "fit", "--draws", 2, "--jobs", 1], repeats=1, cache=cache
    )
    shutil.rmtree(scratch / "fit/.telecli/draws")
    timings = []
    for jobs in (1, 2):
        folder = shutil.copytree(scratch / "fit", scratch / f"jobs{jobs}")
        line = [*bootstrap, "--out", folder, "--draws", DRAWS, "--jobs", jobs]
        timings.append(time_process(line, repeats=1, cache=cache, PJRT_NPROC="1"))
    one, two = (json.loads(timing.stdout)["tables"]["draws"] for timing in timings)
    assert one == two
    yield Row(
        f"Huang bootstrap, {DRAWS} draws, two workers", timings[1], "one worker", timings[0], "1.8x"
    )
