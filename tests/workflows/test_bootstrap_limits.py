"""A bootstrap with too few units, with failing scenarios, and next to a bound."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import telecli
from telecli import NotConvergedError
from telecli.models.fitting.space import Parameter
from telecli.models.logit import model as logit
from telecli.runs.files import npz_bytes, read_npz
from tests.support import column, small_study

QUICK = {"jobs": 1, "report": False, "out": "run"}
OPTIONS = ["--jobs", 1, "--out", "run", "--no-report"]


def with_columns(**columns):
    config = small_study()
    pd.read_csv("choices.csv").assign(**columns).to_csv("choices.csv", index=False)
    return config


def test_one_cluster_with_weight_is_refused_by_name_before_any_fit(cli):
    town = np.where(np.arange(300) < 250, "Leeds", "York")
    config = with_columns(town=town, w=np.where(town == "Leeds", 1, 0))
    settings = ["--set", "spec.cluster=town", "--set", "spec.weight=w"]
    outcome = cli("bootstrap", config, *OPTIONS, *settings)
    assert outcome.exit_code == 2
    assert "only one: `Leeds`" in " ".join(outcome.stderr.split())
    assert not Path("run/run.json").exists()


@pytest.mark.parametrize(("towns", "warned"), [(19, True), (20, False)])
def test_few_clusters_are_warned_of(towns, warned):
    config = with_columns(town=np.arange(300) % towns)
    result = telecli.bootstrap(config, draws=2, overrides=["spec.cluster=town"], **QUICK)
    assert any(f"only {towns} clusters" in text for text in result.warnings) == warned


@pytest.fixture
def unsolved_if_insensitive(monkeypatch):
    """The scenario fails just where the price matters least, which would bias its intervals."""
    config, solve = small_study(), logit.MODEL.counterfactual
    limit = telecli.estimate(config, out="run", report=False).parameters["common.price"] + 0.05

    def counterfactual(problem, fit, name):
        if fit.parameters["common.price"] > limit:
            raise NotConvergedError("Prices did not settle.")
        return solve(problem, fit, name)

    monkeypatch.setattr(logit, "MODEL", replace(logit.MODEL, counterfactual=counterfactual))
    return config, limit


@pytest.mark.parametrize(("allowed", "code"), [(0.9, 0), (0.1, 3)])
def test_failed_scenario_draws_are_counted_and_limited(cli, unsolved_if_insensitive, allowed, code):
    config, limit = unsolved_if_insensitive
    share = f"bootstrap.max_failed_share={allowed}"
    outcome = cli("bootstrap", config, "--draws", 20, *OPTIONS, "--set", share)
    assert outcome.exit_code == code
    lost = np.flatnonzero(pd.read_csv("run/bootstrap/draws.csv")["common.price"] > limit) + 1
    assert f"`dearer` failed in {len(lost)} of 20 draws" in " ".join(outcome.stderr.split())
    folder = Path("run/bootstrap/counterfactuals/dearer")
    failures = pd.read_csv(folder / "failures.csv")
    assert list(failures["draw"]) == list(lost)
    assert set(failures["reason"]) == {"Prices did not settle."}
    table = (folder / "shares.md").read_text()
    assert f"{20 - len(lost)} draws" in table
    assert ("Not converged" in table) == (code == 3)
    record = json.loads(Path("run/bootstrap/bootstrap.json").read_text())
    assert record["failed_scenarios"] == {"dearer": len(lost)}
    assert not telecli.report("run", errors="bootstrap").warnings  # the parameters lost no draw


def test_draws_stored_without_reasons_are_counted_too(unsolved_if_insensitive):
    config, _ = unsolved_if_insensitive
    first = telecli.bootstrap(config, draws=8, **QUICK)
    for path in Path("run").glob(".telecli/draws/*/*.npz"):
        arrays = read_npz(path)
        del arrays["scenario_failures"]
        path.write_bytes(npz_bytes(arrays))
    again = telecli.bootstrap(config, draws=8, **QUICK)
    assert again.record["failed_scenarios"]["dearer"] > 0
    assert again.record["failed_scenarios"] == first.record["failed_scenarios"]


def test_a_stored_fit_gets_bootstrap_intervals_inside_the_models_ranges(monkeypatch):
    config = small_study()
    high = telecli.estimate(config, out="run", report=False).parameters["common.price"] + 0.01
    bounded = {"ranges": lambda problem: [Parameter("common.price", high=high)]}
    monkeypatch.setattr(logit, "MODEL", replace(logit.MODEL, centred_intervals=True, **bounded))
    result = telecli.bootstrap(config, draws=10, **QUICK)
    assert column(result, "ci_high")["common.price"] == high
    assert "not symmetric: common.price" in Path("run/bootstrap/estimates.md").read_text()


@pytest.mark.parametrize(("towns", "warned"), [(49, True), (50, False)])
def test_analytic_errors_from_few_clusters_are_warned_of_too(towns, warned):
    config = with_columns(town=np.arange(300) % towns)
    result = telecli.estimate(config, overrides=["spec.cluster=town"], report=False)
    assert any(f"rest on {towns} clusters" in text for text in result.warnings) == warned
