"""Beckert (2005)."""

from papers.layout import selected
from papers.paper import Paper

PAPERS_METHOD = {"estimation": {"method": "msm", "moments": "levels", "draws": 10}}
_STATISTICS = {"mean": "Mean", "sd": "Std. dev.", "min": "Min", "max": "Max"}
_PARAMETERS = {
    "var_ex_ante": "Ex ante variance",
    "var_online": "Online variance",
    "rho": "Correlation",
    "volume.workday": "Workday",
    "volume.workhour": "Work hour",
}


def write(paper: Paper) -> None:
    users = {"simulate.users": 2 if paper.quick else 7}
    fit = paper.fit("beckert2005", "msm", PAPERS_METHOD | users)
    rows = selected(fit.tables["across_users"].set_index("parameter"), _STATISTICS)
    table = selected(rows.T, _PARAMETERS).rename_axis("Statistic")
    paper.table(1, "Simulated-moments estimates across users", table, decimals=2)
    paper.figure(1, fit, "figures/utilization")
