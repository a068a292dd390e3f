"""`--set parameters` and `--out` mean the same in every form of a command."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import telecli
from tests.support import small_study, visible_files

RUN = Path("results/small")
STEEP, RICH = ["parameters.common.price=-4"], ["parameters.car.income=2"]


def shares(*arguments, **options):
    result = telecli.counterfactual(*arguments, report=False, **options)
    return result.tables["dearer/shares"]["after"].tolist()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The shares after `evaluate` itself was given STEEP, RICH and neither."""
    found = []
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("evaluated"))
        for overrides in (STEEP, RICH, []):
            telecli.evaluate(small_study(), overrides=overrides, report=False)
            found.append(shares())
    assert found[0] != found[2] != found[1]
    return found


@pytest.mark.parametrize("form", ["config", "last run", "run without its config"])
def test_a_sensitivity_check_uses_its_value_and_only_once(expected, form):
    config = small_study()
    telecli.evaluate(config, report=False)
    if form == "run without its config":
        config.unlink()
    argument = {"config": config, "last run": None}.get(form, RUN)
    assert shares(argument, overrides=STEEP) == expected[0]
    run = telecli.load_run(RUN)
    assert (run.record["command"], run.parameters["common.price"]) == ("evaluate", -4)
    assert shares(argument, overrides=RICH) == expected[1]
    assert shares(argument) == expected[2]


@pytest.mark.parametrize("argument", ["small.yaml", RUN])
def test_a_sensitivity_check_can_have_a_folder_of_its_own(expected, argument):
    telecli.evaluate(small_study(), report=False)
    before = visible_files(RUN)
    assert shares(argument, overrides=STEEP, out="steep") == expected[0]
    assert shares("steep") == expected[0]
    assert visible_files(RUN) == before


@pytest.mark.parametrize("argument", ["small.yaml", RUN])
def test_parameters_cannot_be_set_on_estimates(argument):
    telecli.estimate(small_study(), report=False)
    with pytest.raises(telecli.InputError, match="`--set parameters` cannot change"):
        shares(argument, overrides=STEEP)


def test_a_run_with_another_out_is_left_alone_and_its_fit_goes_there(cli):
    telecli.estimate(small_study(), report=False)
    before = visible_files(RUN)
    there = ("--out", "a/b/c", "--no-report")
    assert cli("simulate", "counterfactual", RUN, *there).exit_code == 0
    assert cli("bootstrap", RUN, *there, "--draws", 2, "--jobs", 1).exit_code == 0
    assert visible_files(RUN) == before
    copy = telecli.load_run("a/b/c")
    assert {"counterfactuals/dearer/shares", "bootstrap/draws"} <= set(copy.tables)
    assert copy.parameters == telecli.load_run(RUN).parameters
    assert copy.record["relative_paths"]["config"] == "../../../small.yaml"

    telecli.estimate("small.yaml", seed=2, out="other", report=False)
    outcome = cli("simulate", "counterfactual", RUN, "--out", "other")
    assert outcome.exit_code == 2
    assert "holds another fit" in outcome.stderr
    assert cli("simulate", "counterfactual", RUN, "--out", "d", "--scenario", "no").exit_code == 2
    assert not Path("d").exists()


def test_validate_obeys_out(cli):
    assert cli("validate", small_study(), "--out", "checked").exit_code == 0
    assert json.loads(Path("checked/validation.json").read_text())["valid"]


def run_into(stdout, *arguments, stderr=subprocess.PIPE):
    line = [sys.executable, "-m", "telecli", *arguments]
    return subprocess.run(line, stdout=stdout, stderr=stderr, text=True, check=False)


def test_a_full_disk_behind_stdout_and_stderr_leaves_the_run_whole():
    with Path("/dev/full").open("w") as full:
        listed = run_into(full, "models")
        fitted = run_into(full, "estimate", small_study(), "--no-report", stderr=full)
    assert (listed.returncode, fitted.returncode) == (2, 2)
    assert listed.stderr.startswith("Error: cannot print to stdout (No space left")
    assert listed.stderr.count("\n") == 1
    assert telecli.load_run(RUN).converged


def test_a_closed_pipe_gives_one_message():
    reading, writing = os.pipe()
    os.close(reading)
    done = run_into(writing, "--help")
    os.close(writing)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "Broken pipe" in done.stderr
