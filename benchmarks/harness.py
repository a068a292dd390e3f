"""Times whole processes and single functions. A case is a module of `cases/` with a `run()`."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
REPEATS = int(os.environ.get("BENCH_REPEATS", "3"))
DEVICE = os.environ.get("BENCH_DEVICE", "auto")
# The first two slow the peers; the last would have Python parse telecli anew in every run.
_UNSET = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "PYTHONDONTWRITEBYTECODE")


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_mb: float | None = None  # whole processes only
    cores: float | None = None  # CPU seconds per second
    stdout: str = ""
    stderr: str = ""


@dataclass(frozen=True)
class Row:
    """One line of the table. A case first asserts that the two sides agree."""

    case: str
    ours: Timing
    peer_name: str = ""
    peer: Timing | None = None
    target: str = ""


def time_process(
    command: Sequence[object],
    *,
    repeats: int = REPEATS,
    cache: Path | None = None,
    **variables: str,
) -> Timing:
    """The median run. Each has an empty compile cache unless `cache` is given."""
    runs = [_run_once([str(part) for part in command], cache, variables) for _ in range(repeats)]
    return median(runs)


def time_python(
    module: str, *arguments: object, repeats: int = REPEATS, **variables: str
) -> Timing:
    """A peer's script, from `benchmarks/peers/`."""
    return time_process([sys.executable, "-m", module, *arguments], repeats=repeats, **variables)


def time_telecli(*arguments: object, repeats: int = REPEATS) -> tuple[Timing, Timing]:
    """Cold and warm compile cache. Every run writes a fresh folder; `stdout` holds its JSON."""
    command = telecli_command(arguments)
    with tempfile.TemporaryDirectory() as cache:
        colds = [time_process(command, repeats=1, cache=Path(cache))]
        colds += [time_process(command, repeats=1) for _ in range(repeats - 1)]
        warm = time_process(command, repeats=repeats, cache=Path(cache))
    return median(colds), warm


def time_cold(*arguments: object, repeats: int = 1, **variables: str) -> Timing:
    return time_process(telecli_command(arguments), repeats=repeats, **variables)


def time_beside_peer(
    arguments: Sequence[object], peer: Callable[[], Timing], *, peer_repeats: int = REPEATS
) -> tuple[Timing, Timing, Timing]:
    """Cold, warm and the peer, in turns, so that a machine's slow spells fall on all alike.

    Our runs are short beside such a spell, so each of the peer's has one of ours on either side.
    """
    ours, theirs = [], []
    for number in range(REPEATS):
        ours.append(time_telecli(*arguments, repeats=1))
        if number < peer_repeats:
            theirs.append(peer())
        ours.append(time_telecli(*arguments, repeats=1))
    cold, warm = map(median, zip(*ours, strict=True))
    return cold, warm, median(theirs)


def time_functions(
    ours: Callable[[], object], peer: Callable[[], object], *, calls: int = 5
) -> tuple[Timing, Timing]:
    """In turns: some `calls` of ours, then one of the peer's."""
    rounds = [
        (time_function(ours, repeats=calls), time_function(peer, repeats=1, warm_up=False))
        for _ in range(2 * REPEATS - 1)
    ]
    mine, theirs = map(median, zip(*rounds, strict=True))
    return mine, theirs


def time_function(
    function: Callable[[], object], *, repeats: int = 5, warm_up: bool = True
) -> Timing:
    """The median call. A JAX function must wait for its result itself."""
    if warm_up:
        function()
    seconds, cpu = [], time.process_time()
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - started)
    return Timing(statistics.median(seconds), cores=(time.process_time() - cpu) / sum(seconds))


def telecli_command(arguments: Sequence[object]) -> list[object]:
    device = [] if arguments[0] == "report" else ["--device", DEVICE]
    return [sys.executable, "-m", "telecli", *arguments, "--json", "--quiet", *device]


def median(runs: Sequence[Timing]) -> Timing:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def _run_once(command: list[str], cache: Path | None, variables: dict[str, str]) -> Timing:
    environment = {name: value for name, value in os.environ.items() if name not in _UNSET}
    with tempfile.TemporaryDirectory() as scratch:
        environment |= {
            "XDG_CACHE_HOME": str(cache or scratch),
            "MPLCONFIGDIR": str(Path(tempfile.gettempdir(), "telecli-bench-fonts")),
            "PYTHONPATH": str(ROOT),
            **variables,
        }
        # A child's peak memory starts at its parent's, so a small go-between does the measuring.
        report = Path(scratch, "usage")
        measured = [sys.executable, "-S", str(Path(__file__).with_name("measure.py")), str(report)]
        done = subprocess.run(
            [*measured, *command], cwd=scratch, env=environment, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"{' '.join(command)} exited {done.returncode}:\n{done.stderr}")
        seconds, cpu, peak_kb = map(float, report.read_text().split())
    return Timing(seconds, peak_kb / 1024, cpu / seconds, done.stdout, done.stderr)
