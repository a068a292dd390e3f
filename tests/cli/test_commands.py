"""Exit codes, streams and the options that commands share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

import telecli
from tests.support import SMALL_CONFIG, small_study, visible_files

RUN = Path("results/small")


@pytest.mark.parametrize("arguments", [["--help"], ["models"], ["estimate", "--help"]])
def test_quick_commands_import_nothing_heavy(arguments):
    line = [sys.executable, "-X", "importtime", "-m", "telecli", *arguments]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {row.split("|")[-1].strip() for row in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"jax", "pandas", "numpy"}


def test_run_folder_and_json(cli):
    outcome = cli("estimate", small_study(), "--json", "--quiet", "--no-report", "--seed", 7)
    assert (outcome.exit_code, outcome.stderr) == (0, "")
    printed, record = json.loads(outcome.stdout), json.loads((RUN / "run.json").read_text())
    assert record.items() <= printed.items()
    assert (record["format_version"], record["seed"], record["n_obs"], record["device"]) == (
        1,
        7,
        300,
        "cpu",
    )
    assert len(record["data_hashes"]["choices"]) == 64
    estimates = telecli.load_run(RUN).estimates
    assert list(estimates) == ["parameter", "estimate", "std_error", "ci_low", "ci_high"]
    assert printed["estimates"] == estimates.to_dict("records")
    assert not list(RUN.glob("report.html")) + list(RUN.glob("figures"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["estimate", "absent.yaml"], "cannot read the config"),
        (["estimate", "small.yaml", "--set", "spec.individual=1 + incme"], "Did you mean `income`"),
        (
            ["estimate", "small.yaml", "--set", "data.choices=choice.csv"],
            "Did you mean `choices.csv`",
        ),
        (["estimate", "small.yaml", "--set", "data.choice=choices.csv"], "no such table"),
        (["estimate", "small.yaml", "--set", "seed"], "key.path=value"),
        (["estimate", "small.yaml", "--device", "gpu"], "`gpu` extra"),
        (["estimate", "small.yaml", "--out", "choices.csv"], "a file, not a folder"),
        (["estimate", "small.yaml", "--set", "data={}"], "`simulate`"),
        (["evaluate", "small.yaml", "--set", "parameters={}"], "no value is given for"),
        (["bootstrap", "--shard", "4/3"], "I from 1 to N"),
        (["bootstrap", "--draws", "1"], "bootstrap.draws"),
        (["bootstrap", "--jobs", "0"], "--jobs"),
        (["simulate", "counterfactual", "--scenario", "deerer"], "Did you mean `dearer`"),
        (["simulate", "montecarlo", "small.yaml"], "`simulate`"),
        (["report", "results"], "not a run folder"),
        (["init", "logits"], "Did you mean `logit`"),
        (["init", "logit"], "already holds `choices.csv`"),
    ],
)
def test_bad_input_exits_2_and_touches_nothing(cli, arguments, message):
    telecli.estimate(small_study(), report=False)
    before = visible_files(".")
    outcome = cli(*arguments)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr
    assert outcome.stderr.count("Error:") == 1
    assert visible_files(".") == before


def test_no_convergence_exits_3_with_marked_results(cli):
    outcome = cli("estimate", small_study(), "--no-report", "--set", "estimation.max_iterations=1")
    assert outcome.exit_code == 3
    assert "max_iterations" in outcome.stderr
    assert not telecli.load_run(RUN).converged
    assert "Not converged" in (RUN / "estimates.tex").read_text()
    assert cli("bootstrap").exit_code == 3
    assert cli("simulate", "counterfactual", "--no-report").exit_code == 3


def test_bare_commands_take_the_last_run_and_its_new_scenarios(cli):
    assert "nothing has been estimated" in cli("bootstrap").stderr
    cli("estimate", config := small_study(), "--out", "elsewhere", "--no-report", "--set", "seed=3")
    config.write_text(SMALL_CONFIG.replace("  dearer:", "  no_bus: {remove: [bus]}\n  dearer:"))
    outcome = cli("simulate", "counterfactual", "--no-report")
    assert "Using the run in elsewhere" in outcome.stderr
    assert Path("elsewhere/counterfactuals/no_bus/shares.csv").exists()

    config.write_text(SMALL_CONFIG.replace("1 + income", "1"))
    assert "no longer describes this run" in cli("simulate", "counterfactual", "--no-report").stderr
    small_study(rows=250)
    outcome = cli("simulate", "counterfactual")
    assert outcome.exit_code == 2
    assert "have changed" in outcome.stderr


def test_scenarios_run_at_evaluated_parameters():
    telecli.evaluate(config := small_study(), report=False)
    telecli.counterfactual(config, report=False)
    assert telecli.load_run(RUN).parameters["common.price"] == -1


def test_data_frames_and_dicts_equal_files():
    from_files = telecli.estimate(small_study(), report=False)
    config = yaml.safe_load(SMALL_CONFIG) | {"data": {"choices": pd.read_csv("choices.csv")}}
    assert telecli.estimate(config, report=False).parameters == pytest.approx(from_files.parameters)
    assert telecli.counterfactual(config, report=False).converged
    with pytest.raises(telecli.InputError, match="made from a DataFrame"):
        telecli.counterfactual()


def test_validate_shows_what_it_read(cli):
    small_study()
    table = pd.read_csv("choices.csv")
    table.to_csv("choices.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    words = cli("validate", "small.yaml").stdout.split()
    assert {"300", "5", "utf-16", "semicolon"} <= set(words)
    assert not Path("results").exists()


def test_a_broken_or_unusable_compile_cache_changes_nothing(command, tmp_path):
    def estimate(cache):
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / cache)}
        done = command("estimate", "small.yaml", "--quiet", "--no-report", env=environment)
        assert (done.returncode, done.stderr) == (0, "")
        return (RUN / "estimates.csv").read_bytes()

    small_study()
    first = estimate("cache")
    entries = [path for path in Path("cache/telecli").rglob("*") if path.is_file()]
    assert entries
    for path in entries:
        path.write_bytes(path.read_bytes()[:50])
    assert estimate("cache") == first
    assert estimate("choices.csv") == first  # a file, so that no folder can be made in it
