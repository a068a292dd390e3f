"""The tables of a time-varying logit's fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from telecli.engines import posterior
from telecli.engines.shards import map_on_cores
from telecli.messages import warn
from telecli.models.choice_data.descriptives import MOST_WITH_ERRORS, data_tables, has_elasticity
from telecli.models.choice_data.moves import raised
from telecli.models.choice_data.reading import Observed
from telecli.models.time_varying_logit import figures, prediction
from telecli.models.time_varying_logit.cells import Groups
from telecli.models.time_varying_logit.prediction import Paths
from telecli.models.time_varying_logit.problem import Problem
from telecli.results import Fit, Outputs, Table, statistics_frame

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def describe(problem: Problem, fit: Fit) -> Outputs:
    estimated = "ess" in fit.state
    tables = [_posterior(problem, fit), _comparison(problem, fit)] if estimated else []
    tables += [*derive(problem, fit), *data_tables(problem.observed), *_diagnostics(problem, fit)]
    return Outputs(tables, figures.figures(problem, fit, {t.name: t.frame for t in tables}))


def derive(problem: Problem, fit: Fit) -> list[Table]:
    paths = Paths(fit.state["paths"], fit.state["weights"])
    return [coefficient_paths(problem, problem.times, paths), *_shares(problem, fit)]


def keys(**levels: Sequence | np.ndarray) -> pd.DataFrame:
    return pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(
        index=False
    )


def _summary(draws: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    draws = draws.reshape(len(draws), -1)
    mean, deviation = posterior.moments(draws, weights)
    quantiles = posterior.quantiles(draws, weights, list(_QUANTILES.values()))
    return {"mean": mean, "sd": deviation, **dict(zip(_QUANTILES, quantiles, strict=True))}


def coefficient_paths(problem: Problem, times: np.ndarray, paths: Paths) -> Table:
    rows = keys(period=problem.named(times), coefficient=problem.coefficients)
    frame, note = rows.assign(**_summary(*paths)), "Given the data of all periods."
    title = "Coefficients by period"
    return Table("coefficient_paths", title, frame, note, keys=tuple(rows), bootstrapped=("mean",))


def _priors(problem: Problem) -> list[str]:
    prior = problem.config.estimation.prior
    normals = [f"normal(0, sd {scale:g})" for scale in (prior.initial_sd, prior.drift_sd)]
    return [*normals, f"gamma({prior.sd_shape:g}, scale {prior.sd_scale:g})"]


def _posterior(problem: Problem, fit: Fit) -> Table:
    state, priors = fit.state, np.repeat(_priors(problem), len(problem.coefficients))
    frame = pd.DataFrame(
        {"parameter": fit.names, **_summary(state["parameters"], state["weights"])}
    )
    prior = np.where(problem.settings.free, priors, "fixed")
    frame = frame.assign(ess=state["ess"], r_hat=state["r_hat"], prior=prior)
    return Table("posterior", "Posterior", frame, "`ess` allows for weights and autocorrelation.")


def _comparison(problem: Problem, fit: Fit) -> Table:
    evidence = fit.state["log_evidence"]
    columns = {
        "model": ["time_varying", "constant", "trend"],
        "prior_probability": 1 / len(evidence),
        "log_marginal_likelihood": evidence,
        "posterior_probability": posterior.normalised(evidence),
    }
    note = "Priors: initial {}, drift {}, sd {}. ".format(*_priors(problem))
    note += "Wider priors favour the smaller models."
    return Table("model_comparison", "Model comparison", pd.DataFrame(columns), note, show=True)


def _shares(problem: Problem, fit: Fit) -> list[Table]:
    observed, paths = problem.observed, Paths.summary_of(fit)
    utility, choices, labels = observed.utility, observed.choices, observed.utility.alternatives
    names = [name for name in utility.variables if has_elasticity(observed, name)]
    if names and len(labels) > MOST_WITH_ERRORS:
        warn(f"Elasticities are left out above {MOST_WITH_ERRORS} alternatives.")
        names = []
    names = [name for name in names if _stays_in_its_cell(observed, name)]
    moves = [_by_own_value(observed, name) for name in names]
    groups = Groups.of(problem.period, observed.weights, *observed.regressors, *moves)

    def of_period(t: int) -> tuple[np.ndarray, np.ndarray]:
        rows, weights = groups.within(t)
        at, some = observed.regressors.take(rows), [move[..., rows] for move in moves]
        return prediction.shares(utility, paths.draws[:, t], at, weights, some)

    by_period = map_on_cores(of_period, range(len(problem.times)))
    shares, elasticities = (np.stack(part, axis=1) for part in zip(*by_period, strict=True))
    periods, choosers = problem.named(problem.times), problem.choosers()
    counted = observed.weights if problem.config.spec.frequency_weights else None
    rows = keys(period=periods, alternative=labels)
    frame = rows.assign(
        n=np.bincount(problem.period * len(labels) + choices.chosen, counted, len(rows)),
        observed=pd.Series(choosers.ravel()) / choosers.sum(axis=1).repeat(len(labels)),
        predicted=paths.mean(shares).ravel(),
    )
    note = "`n` counts those who chose the alternative."
    tables = [Table("shares", "Shares", frame, note, keys=tuple(rows), bootstrapped=("predicted",))]
    if names:
        rows = keys(period=periods, variable=names, alternative=labels, wrt=labels)
        frame = rows.assign(
            estimate=paths.mean(elasticities).ravel(), **paths.interval(elasticities)
        )
        note = "Percent change in the share of `alternative` when `wrt`'s variable rises by 1%."
        drawn = ("estimate",)
        tables.append(
            Table("elasticities", "Elasticities", frame, note, keys=tuple(rows), bootstrapped=drawn)
        )
    return tables


def _stays_in_its_cell(observed: Observed, name: str) -> bool:
    """Whether an alternative's value of a variable enters that alternative's utility alone."""
    choices = observed.choices
    linked = choices.linked_columns(name).values()
    shared = [
        c for c in linked if any(choices.lineage.same(c, v) for v in observed.utility.variables)
    ]
    if not shared and not observed.utility.common.spanning_rows(name):
        return True
    warn(f"Elasticities by `{name}` are left out, as one alternative's value enters others' too.")
    return False


def _by_own_value(observed: Observed, name: str) -> np.ndarray:
    """d z / d ln(variable), as (L, J, N)."""
    columns, change = raised(observed, name, observed.choices.variables[name]).z
    slopes = np.zeros(observed.regressors.z.shape)
    slopes[columns] = change
    return slopes


def _diagnostics(problem: Problem, fit: Fit) -> list[Table]:
    state = fit.state
    values = {
        "cells": len(problem.groups.row),
        "acceptance_rate": state["acceptance_rate"],
        "weight_ess_share": posterior.effective_share(state["weights"]),
        "min_ess": pd.Series(state.get("ess"), dtype=float).min(),
        "max_r_hat": pd.Series(state.get("r_hat"), dtype=float).max(),
        "log_likelihood_sd": state["log_likelihood_sd"],
        "undefined_proposals": state["undefined_proposals"],
    }
    frame = pd.DataFrame(
        state["filter"], columns=["log_likelihood", "particles", "ess", "undefined"]
    )
    frame.insert(0, "period", problem.named(problem.times))
    note = "Means over several passes. The log-likelihood is given the periods before."
    return [
        Table("diagnostics", "Diagnostics", statistics_frame(values), show=True),
        Table("filter", "Particle filter by period", frame, note),
    ]
