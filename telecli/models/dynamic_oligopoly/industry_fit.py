"""The observed industry against the one that the fitted policies make, and a verdict on the gap."""

import numpy as np
import pandas as pd

from telecli.messages import warn
from telecli.models.dynamic_oligopoly.paths import Paths, draw_seeds, industry_paths
from telecli.models.dynamic_oligopoly.period import FOLLOWED
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.projections import path_count
from telecli.models.dynamic_oligopoly.rules import Statistics
from telecli.models.dynamic_oligopoly.world import World

FITTED = ("firms", "devices", "releases", "price")
MISS = 0.1  # many industries make bands so narrow that a smaller gap would say little
POOR_SHARE = 0.2  # of the periods; a right model misses in a twentieth, but in runs
_BINDING_SHARE = 0.01


def industry_fit(problem: Problem, world: World, rng: np.random.Generator) -> pd.DataFrame:
    """Means over industries, each simulated from its first state that has prices."""
    panel = problem.panel
    usable = np.flatnonzero(world.usable)
    _, first = np.unique(panel.industry[usable], return_index=True)
    starts = usable[first]
    lengths = np.flatnonzero(panel.final)[panel.industry[starts]] - starts + 1
    steps = int(lengths.max())
    count = path_count(problem, len(starts), steps, 20)
    paths = Paths.of(starts, FOLLOWED, draw_seeds(rng, len(starts), count))
    record = industry_paths(world, paths, steps, "Industry paths")
    warn_of_caps(problem, record)
    industry, step = np.nonzero(np.arange(steps) < lengths[:, None])
    states = starts[industry] + step

    means = {}  # (periods, the observed history and then each path)
    for name, observed in _observed(problem).items():
        simulated = getattr(record, name).reshape(len(starts), count, steps)[industry, :, step]
        histories = pd.DataFrame(np.column_stack([observed[states], simulated]))
        if name == "releases":
            histories[panel.final[states]] = np.nan
        means[name] = histories.groupby(panel.period[states]).mean().rename_axis("period")
    means["price"] /= means["devices"].where(means["devices"] > 0)
    frame = pd.concat([_with_bands(name, means[name]) for name in FITTED])
    return frame.sort_values("period", kind="stable", ignore_index=True).dropna(subset="mean")


def _observed(problem: Problem) -> dict[str, np.ndarray]:
    """In each state. Price is summed over devices, as in `Statistics`."""
    panel, history = problem.panel, problem.panel.history
    prices = np.where(panel.rows >= 0, problem.products["prices"].to_numpy()[panel.rows], 0)
    return {
        "firms": (panel.devices > 0).sum(axis=1),
        "devices": panel.devices.sum(axis=1),
        "releases": history.releases.sum(axis=1) + history.entries,
        "price": prices.sum(axis=(1, 2)),
    }


def _with_bands(name: str, histories: pd.DataFrame) -> pd.DataFrame:
    observed, simulated = histories.iloc[:, 0], histories.iloc[:, 1:]
    columns = {
        "statistic": name,
        "observed": observed,
        "mean": simulated.mean(axis=1),
        "low": simulated.quantile(0.025, axis=1),
        "high": simulated.quantile(0.975, axis=1),
    }
    return pd.DataFrame(columns).reset_index()


def verdicts(fit: pd.DataFrame) -> pd.DataFrame:
    """For each statistic, the periods in which it misses, and its widest miss."""
    gap = abs(fit["observed"] - fit["mean"])
    outside = (fit["observed"] < fit["low"]) | (fit["observed"] > fit["high"])
    fit = fit.assign(
        miss=(gap / fit["mean"].abs()).where(outside & (gap > MISS * fit["mean"].abs()))
    )
    rows = []
    for name, periods in fit.groupby("statistic", sort=False):
        misses = periods.dropna(subset="miss")
        row = {"statistic": name, "periods": len(periods), "misses": len(misses)}
        row["verdict"] = "poor" if len(misses) > POOR_SHARE * len(periods) else "adequate"
        if len(misses):
            worst = misses.loc[misses["miss"].idxmax()]
            row |= {"worst_period": worst["period"], **worst[["observed", "mean"]]}
        rows.append(row)
    columns = ["statistic", "periods", "misses", "verdict", "worst_period", "observed", "mean"]
    return pd.DataFrame(rows, columns=columns).astype({"worst_period": "Int64"})


def poor_fit(fit: pd.DataFrame) -> str:
    """What the policies miss, in words; empty if they track the industry."""
    found = verdicts(fit)
    misses = [
        f"`{row.statistic}` misses in {row.misses} of {row.periods} periods (in period "
        f"{row.worst_period}, {row.mean:.3g} simulated against {row.observed:.3g} observed)"
        for row in found[found["misses"] > POOR_SHARE * found["periods"]].itertuples()
    ]
    if not misses:
        return ""
    return (
        f"The fitted policies give a poor fit to the industry: {'; '.join(misses)}. The game has "
        "no trends, so look for one in the figure `industry_fit`, and try a steadier span of "
        "periods or other `spec.policies`."
    )


def warn_of_caps(problem: Problem, record: Statistics) -> None:
    binding = {
        "max_firms": np.mean(record.firms == problem.rules.max_firms),
        "max_devices": record.full_firms.sum() / max(record.firms.sum(), 1),
    }
    for name, share in binding.items():
        if share > _BINDING_SHARE and getattr(problem.config.spec, name) is None:
            warn(
                f"The default `spec.{name}` of {getattr(problem.rules, name)} binds in "
                f"{share:.0%} of simulated periods. Raise it, or give it to confirm the rule."
            )
