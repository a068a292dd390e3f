"""Beckert (2005)."""

from papers.paper import Paper

PAPERS_METHOD = {"estimation": {"method": "msm", "moments": "levels", "draws": 10}}


def write(paper: Paper) -> None:
    fit = paper.fit(
        "beckert2005", "msm", PAPERS_METHOD | {"simulate.users": 2 if paper.quick else 7}
    )
    table = fit.tables["across_users"].set_index("parameter").T
    paper.table(1, "Simulated-moments estimates across users", table)
    paper.figure(1, fit, "figures/utilization")
