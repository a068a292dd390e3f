"""Bias and coverage of the dynamic costs under `moments` and `corrected`, from the same paths.

A whole bootstrap of every sample would take days. So each sample gets one draw, and the draws'
deviations are pooled into one centred percentile interval
(Giacomini, Politis and White 2013).
"""

import numpy as np
import pandas as pd

from telecli.messages import collect_warnings
from telecli.models.dynamic_oligopoly import estimator
from telecli.models.dynamic_oligopoly.costs import COSTS, IS_SD
from telecli.results import Z_95
from telecli.workflows.monte_carlo import MonteCarloJob
from telecli.workflows.study import Study


def both_methods(fit):
    return {"moments": fit.state["moments"], "corrected": fit.estimates[: len(COSTS)]}


def samples(config, count):
    """For each sample, the estimates, their printed errors and one bootstrap draw."""
    study = Study.open(config, {"estimation.method": "corrected"})
    with study.running("cpu") as platform, collect_warnings(muted=True):
        job = MonteCarloJob(study.config, platform)
        for number in range(1, count + 1):
            synthetic, problem = job.sample(number)
            fit = estimator.estimate(problem)
            draw = estimator.resample(problem, fit, np.random.default_rng(number))
            assert draw.converged, draw.failure
            yield {
                "truth": np.array([synthetic.truth[name] for name in COSTS]),
                "estimate": both_methods(fit),
                "printed_error": fit.std_errors[: len(COSTS)],
                "draw": both_methods(draw),
            }


def summary(found):
    """In percent. Failed fits stay in the bias, and count as not covering by printed errors."""
    truth, columns = found[0]["truth"], {}
    for method in ("moments", "corrected"):
        estimates = np.array([sample["estimate"][method] for sample in found])
        deviations = np.array([sample["draw"][method] for sample in found]) - estimates
        misses = abs(estimates - truth)
        columns[method, "bias"] = estimates.mean(axis=0) / truth - 1
        columns[method, "spread"] = estimates.std(axis=0, ddof=1) / truth
        low, high = np.quantile(deviations - deviations.mean(axis=0), [0.025, 0.975], axis=0)
        covered = (estimates + low <= truth) & (truth <= estimates + high)
        columns[method, "bootstrap"] = covered.mean(axis=0)
        if method == "corrected":
            printed = np.array([sample["printed_error"] for sample in found])
            columns[method, "printed"] = (misses < Z_95 * printed).mean(axis=0)
        failed = (estimates[:, IS_SD] <= 0).any(axis=1).sum()
        print(f"\n{method}: an SD at or below 0 in {failed} of {len(found)} samples")
    table = 100 * pd.DataFrame(columns, COSTS)
    print(table.round(0).to_string())
    return table
