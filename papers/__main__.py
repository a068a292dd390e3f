"""`python -m papers [PAPER...]` writes each paper's tables and figures to results/papers."""

import argparse
import logging
from importlib import import_module
from pathlib import Path

from papers.paper import Paper

PAPERS = ("beckert2005", "foncel_ivaldi1999", "huang2007", "huang2013", "thacker2016")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=", ".join(PAPERS))
    parser.add_argument("--out", type=Path, default=Path("results/papers"))
    parser.add_argument("--quick", action="store_true", help="few draws and small samples")
    parser.add_argument("--jobs", type=int, help="workers for bootstrap and Monte Carlo draws")
    options = parser.parse_args(arguments)
    if unknown := set(options.papers) - set(PAPERS):
        parser.error(f"there is no paper {unknown.pop()}. Choose among {', '.join(PAPERS)}.")
    for name in options.papers or PAPERS:
        paper = Paper(options.out / name, options.quick, 1 if options.quick else options.jobs)
        import_module(f"papers.{name}").write(paper)
        print(f"Written to {options.out / name}")


if __name__ == "__main__":
    logging.basicConfig(format="%(levelname)s: %(message)s")
    main()
