"""`python -m benchmarks [CASE...]` prints a Markdown table; with no CASE it runs them all."""

import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from benchmarks import cases
from benchmarks.harness import Row, Timing

HEADER = (
    "case",
    "telecli",
    "peak",
    "cores",
    "peer",
    "peer's time",
    "peer's peak",
    "ratio",
    "target",
)


def _seconds(timing: Timing) -> str:
    return f"{timing.seconds:.3g} s" if timing.seconds < 1000 else f"{timing.seconds:,.0f} s"


def _peak(timing: Timing | None) -> str:
    return f"{timing.peak_mb:,.0f} MB" if timing and timing.peak_mb else ""


def _ratio(value: float) -> str:
    return f"{value:.2f}x" if value < 2 else f"{value:,.1f}x"


def _line(row: Row) -> str:
    ours, peer = row.ours, row.peer
    cores = f"{ours.cores:.1f}" if ours.cores else ""
    ratio = _ratio(peer.seconds / ours.seconds) if peer else ""
    theirs = (row.peer_name, _seconds(peer) if peer else "", _peak(peer))
    return (
        "| "
        + " | ".join([row.case, _seconds(ours), _peak(ours), cores, *theirs, ratio, row.target])
        + " |"
    )


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["--rows"]:
        with tempfile.TemporaryDirectory() as scratch:
            for row in import_module(f"benchmarks.cases.{arguments[1]}").run(Path(scratch)):
                print(_line(row), flush=True)
        return 0
    print("| " + " | ".join(HEADER) + " |\n" + "| --- " * len(HEADER) + "|", flush=True)
    names = arguments or [module.name for module in iter_modules(cases.__path__)]
    # A process per case, so that one's threads and memory do not weigh on the next.
    return max(subprocess.call([sys.executable, "-m", "benchmarks", "--rows", n]) for n in names)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
