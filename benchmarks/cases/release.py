"""The jobs that users wait for longest, beside the first release. It needs the git history."""

import io
import json
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import REPEATS, ROOT, Row, Timing, median, time_cold
from benchmarks.subscribers import write_subscribers

RELEASE = "a085b88"
NAME = f"release {RELEASE}"
HUANG = "configs/huang2007.yaml"
_MOST_DRIFT = 0.02  # of an estimate, in standard errors


def _unpacked(scratch: Path) -> Path:
    command = ["git", "archive", RELEASE]
    archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(scratch / "release", filter="data")
    subprocess.run(
        [sys.executable, "-m", "compileall", "-q", scratch / "release/telecli"], check=True
    )
    return scratch / "release"


def _require_same_estimates(ours: Timing, theirs: Timing) -> None:
    new, old = (json.loads(run.stdout)["estimates"] for run in (ours, theirs))
    for now, before in zip(new, old, strict=True):
        drift = abs(now["estimate"] - before["estimate"])
        assert drift <= _MOST_DRIFT * (before["std_error"] or 0.0), (now, before)


def _huang(source: Path, scratch: Path) -> list[Timing]:
    """Cold, warm, and a bootstrap of that fit."""
    scratch.mkdir()
    settings = {"PYTHONPATH": str(source), "XDG_CACHE_HOME": str(scratch)}
    fits = [
        time_cold("estimate", source / HUANG, "--out", scratch / name, **settings)
        for name in ("cold", "warm")
    ]
    return [*fits, time_cold("bootstrap", scratch / "warm", "--draws", 8, **settings)]


def run(scratch: Path) -> Iterator[Row]:
    release = _unpacked(scratch)
    rounds = [
        (*_huang(ROOT, scratch / f"new{n}"), *_huang(release, scratch / f"old{n}"))
        for n in range(REPEATS)
    ]
    cold, warm, draws, *theirs = map(median, zip(*rounds, strict=True))
    _require_same_estimates(cold, theirs[0])
    yield Row("Huang fit with report, cold", cold, NAME, theirs[0], "2x")
    yield Row("Huang fit with report, warm", warm, NAME, theirs[1], "2x")
    yield Row("Huang bootstrap, 8 draws with scenarios", draws, NAME, theirs[2], "2x")

    config = write_subscribers(scratch, 2_000_000)
    rounds = [
        tuple(time_cold("estimate", config, PYTHONPATH=str(source)) for source in (ROOT, release))
        for _ in range(REPEATS)
    ]
    ours, released = map(median, zip(*rounds, strict=True))
    _require_same_estimates(ours, released)
    yield Row("wide logit, 2 million rows, cold", ours, NAME, released, "2x, 0.4 of the memory")
    ours = time_cold("estimate", write_subscribers(scratch, 20_000_000))
    yield Row("wide logit, 20 million rows, cold", ours, target="8 GB, linear")
