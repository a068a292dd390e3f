"""The shipped config, by the README's own commands, and the figures printed in the paper."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli.models.nonlinear_pricing import estimator, menus, scenarios
from telecli.models.nonlinear_pricing.likelihood import Likelihood
from telecli.models.nonlinear_pricing.search import Search
from telecli.workflows.study import Study, random_stream
from tests.support import CONFIGS, column, example_study, problem_of

CONFIG = CONFIGS / "huang2007.yaml"


@pytest.fixture(scope="module")
def at_truth(tmp_path_factory):
    return telecli.evaluate(CONFIG, out=tmp_path_factory.mktemp("run"), report=False)


def test_tables_at_the_papers_estimates(at_truth):
    alpha_b = at_truth.parameters["alpha_b"]
    assert alpha_b == pytest.approx(3.8838, abs=5e-5)
    versus_base = (
        at_truth.tables["quality_differences"].query("versus == 'CHT'").set_index("carrier")
    )
    table_6 = {"TCC": -0.0071, "FET": 0.0051, "KGT": -0.0579, "TAT": -0.0890, "MBT": -0.0835}
    assert_allclose(versus_base["difference"][list(table_6)], list(table_6.values()), atol=5e-5)
    trend = (
        at_truth.tables["carrier_effects"].query("carrier == 'CHT'").set_index("month")["eta_mean"]
    )
    # The paper's 0.0405 is from unrounded estimates, so its last digit may differ.
    assert (trend["2000-12"] - trend["2002-12"]) / alpha_b == pytest.approx(0.0405, abs=1e-4)


def test_the_synthetic_tables_are_those_of_the_first_release():
    """Stored runs know these two by their settings, so only rounding may ever change in them."""
    tables = Study.open(CONFIG).simulated().tables
    volume, groups = tables["usage"]["volume"], tables["income_groups"]
    assert_allclose(
        [volume.sum(), volume.iloc[-1], groups["spend_mean"].sum(), groups["spend_variance"].sum()],
        [3780335102247.1187, 1449604509.7867987, 205949.01185818895, 787806491.5466055],
        rtol=1e-10,
    )


def test_a_run_on_synthetic_data_outlives_other_rounding_but_not_other_settings(at_truth):
    def with_other_digest(table):
        hashes = at_truth.record["content_hashes"] | {table: "rounded otherwise"}
        fingerprint = study._fingerprint("evaluate", hashes)
        return at_truth.record | {"content_hashes": hashes, "fingerprint": fingerprint}

    study = Study.open(CONFIG)
    assert study.describes(with_other_digest("usage"))
    assert not study.describes(with_other_digest("plans"))
    record = with_other_digest("usage")
    for block, change in (("parameters", {"b": 500.0}), ("simulate", {"price_sd": 0.2})):
        config = record["config"] | {block: record["config"][block] | change}
        assert not study.describes(record | {"config": config})


def test_carriers_in_separate_regions_do_not_compete(at_truth):
    elasticities = at_truth.tables["elasticities"].set_index(["price_of", "carrier"])
    assert (elasticities.loc[[("TAT", "MBT"), ("MBT", "TAT")]] == 0).all(axis=None)
    assert (elasticities.loc[("CHT", "TAT")] > 0).all()


def test_written_tables_give_the_same_objective(at_truth):
    telecli.simulate_data(CONFIG, out="tables")
    assert telecli.evaluate("tables/synthetic.yaml", report=False).objective == at_truth.objective


@pytest.mark.validation
def test_grid_twenty_times_finer_changes_little(at_truth):
    telecli.simulate_data(CONFIG, out="tables")
    fits, totals = [], []
    for cells in (96, 1920):
        settings = {
            "estimation.grid": cells,
            "counterfactuals.no_discounts.network_feedback": False,
        }
        problem = problem_of("tables/synthetic.yaml", settings)
        fits.append(estimator.evaluate(problem))
        summary = scenarios.counterfactual(problem, fits[-1], "no_discounts").tables[0].frame
        totals.append(summary.filter(like="_after"))
        fits[-1].state["tastes"] = np.append(
            fits[-1].state["tastes"][:11], np.exp(fits[-1].state["tastes"][11:])
        )
    for name, limit in {"delta": 0.005, "tastes": 0.001, "eta": 0.002}.items():
        assert np.sqrt(np.mean((fits[0].state[name] - fits[1].state[name]) ** 2)) < limit
    assert fits[0].objective == pytest.approx(fits[1].objective, abs=0.3)
    assert_allclose(*totals, rtol=0.005)


def test_errors_ignore_a_change_of_plans_within_a_difference(monkeypatch):
    """Where a plan first wins at a node the likelihood jumps, and a search can end just there."""
    problem = problem_of(CONFIG)
    truth, likelihood = problem.settings.to_evaluate(), Likelihood(problem, problem.market)
    solution, search = likelihood.solve(truth), Search(likelihood, truth, "test")
    smooth = search.sensitivity(search.start, solution).information
    other_plans = likelihood.solve(truth * 1.02).best
    monkeypatch.setattr(menus, "choose_plans", lambda *_, **__: other_plans)
    assert abs(likelihood.solve(truth).shocks - solution.shocks).max() > 1e-3
    assert_allclose(search.sensitivity(search.start, solution).information, smooth)


@pytest.mark.validation
def test_a_draw_that_ends_far_from_the_fit_is_kept():
    study = example_study("nonlinear_pricing")
    fit = estimator.estimate(study.problem)
    drawn = estimator.resample(study.problem, fit, random_stream(1, "bootstrap", 4))
    assert drawn.converged
    assert drawn.parameters["alpha"] > 4 * fit.parameters["alpha"]


def test_estimate_then_bare_bootstrap_and_counterfactual(cli, at_truth):
    run = Path("results/huang2007")
    assert cli("estimate", CONFIG).exit_code == 0
    fit = telecli.load_run(run)
    assert fit.objective > at_truth.objective
    sharp = ["lambda", "alpha_b", "sigma_eta", *(name for name in fit.parameters if "eta." in name)]
    assert ((column(fit) - column(at_truth)).abs() / column(fit, "std_error"))[sharp].max() < 3
    assert len(list(run.glob("figures/*.png"))) == 7
    assert "Synthetic" in (run / "tables/elasticities.tex").read_text()

    quick = ["--set", "bootstrap.counterfactuals=false", "--draws", 2, "--jobs", 1, "--no-report"]
    assert cli("bootstrap", *quick).exit_code == 0
    assert (
        "survey error is left out"
        in json.loads((run / "bootstrap/bootstrap.json").read_text())["method"]
    )
    assert (
        cli("simulate", "counterfactual", "--scenario", "no_discounts", "--no-report").exit_code
        == 0
    )
    summary = pd.read_csv(run / "counterfactuals/no_discounts/summary.csv")
    assert summary["converged"].all()
    assert (summary["consumer_surplus_change"] < 0).all()
    assert summary["hhi_volume_change"].median() < 0
