"""What the bootstrap and Monte Carlo promise for every model."""

import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli.checkpoints import Checkpoint
from telecli.messages import showing_progress
from telecli.models.logit import model as logit
from telecli.runs.files import npz_bytes, read_npz
from tests.support import compilations, small_study
from tests.workflows.batch import stored_draws

QUICK = {"jobs": 1, "report": False, "out": "run"}


def test_raising_draws_adds_only_the_new_ones():
    config = small_study()
    few, files = telecli.bootstrap(config, draws=5, **QUICK), stored_draws()
    more = telecli.bootstrap(config, draws=8, **QUICK)
    assert files.items() < stored_draws().items()
    assert more.tables["draws"].head(5).equals(few.tables["draws"])
    assert telecli.bootstrap(config, draws=5, **QUICK).estimates.equals(few.estimates)


@pytest.mark.parametrize("what", ["data", "spec", "seed", "scenario"])
def test_draws_of_another_study_are_never_mixed_in(what):
    config = small_study()
    telecli.bootstrap(config, draws=4, **QUICK)
    overrides = {
        "spec": ["estimation.fixed.rail.income=0"],
        "seed": ["seed=2"],
        "scenario": ["counterfactuals.dearer.change.price_car.multiply=2"],
    }.get(what, [])
    if what == "data":
        small_study(rows=310)
    reused = telecli.bootstrap(config, draws=6, overrides=overrides, **QUICK)
    fresh = telecli.bootstrap(config, draws=6, overrides=overrides, **QUICK | {"out": "fresh"})
    for name in ("draws", "counterfactuals/dearer/shares"):
        assert reused.tables[name].equals(fresh.tables[name])


def test_intervals_of_an_edited_scenario_go():
    telecli.bootstrap(config := small_study(), draws=3, **QUICK)
    telecli.counterfactual(config, out="run", report=False)
    assert Path("run/bootstrap/counterfactuals/dearer/shares.csv").exists()
    edit = ["counterfactuals.dearer.change.price_car.multiply=3"]
    telecli.counterfactual(config, out="run", overrides=edit, report=False)
    assert not Path("run/bootstrap/counterfactuals").exists()
    assert Path("run/bootstrap/estimates.csv").exists()


def test_a_damaged_draw_is_run_again():
    first = telecli.bootstrap(config := small_study(), draws=4, **QUICK)
    damaged = next(Path("run").glob(".telecli/draws/*/*2.npz"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert telecli.bootstrap(config, draws=4, **QUICK).estimates.equals(first.estimates)


@pytest.mark.parametrize("with_layout", [True, False])
def test_a_draw_that_holds_other_tables_is_run_again(cli, with_layout):
    first = telecli.bootstrap(config := small_study(), draws=4, **QUICK)
    path = next(Path("run").glob(".telecli/draws/*/*2.npz"))
    arrays = read_npz(path)
    if with_layout:
        arrays |= {"layout": "other rows", "derived": arrays["derived"][::-1]}
    else:  # as the first release stored it, with a table less
        arrays = {name: arrays[name] for name in ("failure", "parameters", "derived")}
        arrays["derived"] = arrays["derived"][3:]
    path.write_bytes(npz_bytes(arrays))
    log = cli("bootstrap", config, "--draws", 4, "--out", "run", "--no-report").stderr
    assert "1 finished draws hold other tables" in log
    name = "counterfactuals/dearer/shares"
    assert telecli.load_run("run").tables[f"bootstrap/{name}"]["ci_low"].tolist() == (
        first.tables[name]["ci_low"].tolist()
    )


def test_a_killed_scenario_finds_its_checkpoint_and_an_edited_one_does_not(monkeypatch):
    found = []

    def interrupted_at_first(problem, fit, name, usual=logit.MODEL.counterfactual):
        found.append(Checkpoint("rounds").load() is not None)
        Checkpoint("rounds").save({"done": 1})
        if len(found) == 1:
            raise KeyboardInterrupt
        return usual(problem, fit, name)

    monkeypatch.setattr(logit, "MODEL", replace(logit.MODEL, counterfactual=interrupted_at_first))
    with pytest.raises(KeyboardInterrupt):
        telecli.counterfactual(config := small_study(), report=False)
    for overrides in (["counterfactuals.dearer.change.price_car.multiply=3"], [], []):
        telecli.counterfactual(config, overrides=overrides, report=False)
    assert found == [False, False, True, False]


def test_intervals_are_percentiles_and_cover_scenarios(serial):
    shutil.copytree(serial.config.parent / "run", "run")
    telecli.bootstrap(serial.config, draws=300, **QUICK)
    run = telecli.load_run("run")
    draws, table = run.tables["bootstrap/draws"], run.tables["bootstrap/estimates"]
    assert_allclose(table["std_error"], draws.std())
    assert_allclose(table[["ci_low", "ci_high"]].T, draws.quantile([0.025, 0.975]))
    # 300 draws leave 4% of noise in a standard error.
    assert_allclose(table["std_error"], run.estimates["std_error"], rtol=0.2)
    change = run.tables["bootstrap/counterfactuals/dearer/shares"].query("column == 'change'")
    assert change.set_index("alternative").loc["car", "ci_high"] < 0
    assert "bootstrap, 300 draws" in (Path("run/bootstrap/estimates.tex")).read_text()


@pytest.mark.parametrize(("share", "code"), [(0.05, 0), (0.5, 3)])
def test_failed_draws_are_listed_and_too_many_exit_3(cli, monkeypatch, share, code):
    def unreliable(problem, fit, rng, resample=logit.MODEL.resample):
        drawn = resample(problem, fit, rng)
        return replace(drawn, failure="It stalled.") if rng.random() < share else drawn

    monkeypatch.setattr(logit, "MODEL", replace(logit.MODEL, resample=unreliable))
    limit = "bootstrap.max_failed_share=0.25"
    outcome = cli(
        "bootstrap",
        small_study(),
        "--draws",
        60,
        "--jobs",
        1,
        "--out",
        "run",
        "--no-report",
        "--set",
        limit,
    )
    assert outcome.exit_code == code
    failures, draws = (pd.read_csv(f"run/bootstrap/{name}.csv") for name in ("failures", "draws"))
    assert f"{len(failures)} of 60 draws failed" in outcome.stderr
    assert (np.flatnonzero(draws.isna().all(axis=1)) + 1).tolist() == failures["draw"].tolist()


@pytest.mark.validation
def test_memory_threads_and_compilations_stay_flat_over_a_thousand_draws():
    process, samples = psutil.Process(), []

    @contextmanager
    def watch(label, total):
        def sample(steps):
            samples.append((process.memory_info().rss, process.num_threads(), len(compiled)))

        yield sample if total == 1000 else lambda steps: None

    with compilations() as compiled, showing_progress(watch):
        telecli.bootstrap(small_study(), draws=1000, overrides=["counterfactuals={}"], **QUICK)
    (memory, threads, kernels), (last_memory, last_threads, last_kernels) = samples[50], samples[-1]
    assert last_memory - memory < 20e6
    assert last_threads <= threads
    assert last_kernels == kernels


def test_monte_carlo_summary_follows_from_its_replications():
    settings = ["data={}", "simulate={occasions: 400, alternatives: [bus, car, rail]}"]
    result = telecli.montecarlo(small_study(), replications=60, overrides=settings, **QUICK)
    rows = result.tables["replications"].query("parameter == 'common.price'")
    summary = result.tables["summary"].set_index("parameter").loc["common.price"]
    covered = (rows["ci_low"] < -1) & (rows["ci_high"] > -1)
    rmse = np.sqrt(np.mean((rows["estimate"] + 1) ** 2))
    expected = [-1, rows["estimate"].mean(), rows["estimate"].std(), rmse, covered.mean()]
    assert_allclose(summary[["truth", "mean", "sd", "rmse", "coverage"]], expected)
    assert abs(summary["bias"]) < 4 * summary["sd"] / 60**0.5
    shard = telecli.montecarlo(
        "small.yaml", replications=60, shard="2/7", overrides=settings, **QUICK
    )
    assert shard.record["done"] == 9
