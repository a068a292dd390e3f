"""The commands, configs and links that the docs show."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.main import get_command

from telecli.cli.app import app
from telecli.config import yaml_reader
from telecli.config.loader import load_config
from telecli.models.parameters import ParameterSettings
from telecli.models.registry import MODELS, config_class
from tests.support import ROOT, small_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
# Where each model's page takes its output from. The others show the example of `telecli init`.
FROM_SHIPPED_CONFIGS = {
    "connection_demand": "beckert2005",
    "durable_goods": "foncel_ivaldi1999",
    "household_game": "huang2013",
    "nonlinear_pricing": "mobile_data_merger",
}
FROM_EXAMPLES = ("logit", "blp", "time_varying_logit")
SLOW_TO_FOLLOW = {  # and something that each must print
    "pyblp": "4.5615",
    "models/logit": "lowers its share",
    "models/blp": "Scenarios side by side",
    "models/dynamic_oligopoly": "bootstrap draws",
}


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def commands(script):
    lines = (line.removeprefix("$ ") for line in script.replace("\\\n", " ").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("telecli ")]


def follow(page, cli):
    """Does what a reader would: saves each named config, and runs the code and commands."""
    printed = []
    for language, text in blocks(page, "python", "yaml", "sh"):
        if language == "python":
            exec(text, {})
        elif name := re.match(r"# (\S+\.yaml)\n", text):
            Path(name[1]).write_text(text)
        for arguments in commands(text):
            outcome = cli(*arguments, *(["--jobs", 1] if "--draws" in arguments else []))
            assert outcome.exit_code == 0, outcome.stderr
            printed.append(outcome.stdout)
    return "\n".join(printed)


def assert_page_shows_what_is_printed(model, printed):
    """Every row of estimates on the model's page is one of this output, with the same digits."""
    printed_rows = {}
    for name, *cells in filter(None, map(str.split, printed.splitlines())):
        printed_rows.setdefault(name, cells)
    text = (ROOT / f"docs/models/{model}.md").read_text().partition("## Validation")[0]
    lines = (re.sub(r"[|`]", " ", line).split() for line in text.splitlines() if ": " not in line)
    rows = [w for w in lines if len(w) > 1 and all(re.fullmatch(r"-?[\d,.]+", c) for c in w[1:])]
    assert len(rows) >= 4
    for name, *cells in rows:
        assert " ".join(cells) in " ".join(printed_rows[name]), name


@each_page
def test_configs_load(page):
    for _, text in blocks(page, "yaml"):
        raw = yaml_reader.parse(text, page.name)[0]
        if "model" in raw or set(raw) <= {"data", "jobqueue"}:
            assert load_config({"model": "logit"} | raw, config_class).config.model in MODELS


@each_page
def test_commands_options_and_links_exist(page):
    for _, script in blocks(page, "sh"):
        for arguments in commands(script):
            command = get_command(app)
            while hasattr(command, "commands"):
                command = command.commands[arguments.pop(0)]
            options = {name for parameter in command.params for name in parameter.opts}
            assert {word for word in arguments if word.startswith("--")} <= options
    text = page.read_text()
    for target in re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]+)?\)", text):
        assert (page.parent / target).exists(), target
    for name in re.findall(r"configs/\w+\.yaml", text):
        assert (ROOT / name).exists(), name


def test_readme_and_tutorial_run_and_print_what_they_say(cli):
    assert "Scenarios side by side" in follow(ROOT / "README.md", cli)
    page = ROOT / "docs/tutorial.md"
    printed = follow(page, cli)
    for figure in ("-1,215.1376", "-0.0251", "0.0017", "0.000089", "14 dollars", "4.44", "6.9"):
        assert figure in printed
        assert figure in page.read_text()
    assert "likelihood ratio" in printed
    assert list(Path("results/fishing/bootstrap/counterfactuals/charter_tax").glob("*.csv"))


def test_conjoint_study_runs_and_prints_what_it_says(cli):
    page = ROOT / "docs/conjoint.md"
    printed = follow(page, cli)
    for figure in ("-1,117.469", "2,342.9", "-418.716", "-365.775", "0.6997"):
        assert figure in printed
        assert figure in page.read_text()
    values = pd.read_csv("results/three/tables/willingness_to_pay.csv")
    for _, rows in values.groupby("class"):
        assert " | ".join(f"{-value:.1f}" for value in rows["estimate"]) in page.read_text()
    assert len(pd.read_csv("results/express/tables/predictions.csv")) == 2


@pytest.mark.validation
@pytest.mark.parametrize("model", FROM_SHIPPED_CONFIGS)
def test_a_models_page_shows_what_its_shipped_config_prints(model, cli):
    config = f"configs/{FROM_SHIPPED_CONFIGS[model]}.yaml"
    assert f"telecli estimate {config}" in (ROOT / f"docs/models/{model}.md").read_text()
    assert_page_shows_what_is_printed(model, cli("estimate", ROOT / config, "--no-report").stdout)


@pytest.mark.validation
@pytest.mark.parametrize("page", SLOW_TO_FOLLOW)
def test_the_slower_pages_run_as_written(page, cli):
    if page == "pyblp":
        pytest.importorskip("pyblp")
    printed = follow(ROOT / f"docs/{page}.md", cli)
    assert SLOW_TO_FOLLOW[page] in printed


def test_every_page_with_commands_is_followed_by_some_test():
    # The merger review is followed beside the calibration's tests.
    quick = {"README", "tutorial", "conjoint", "merger-review", "batch"}
    followed = quick | {Path(page).name for page in SLOW_TO_FOLLOW}
    for page in PAGES:
        if any(commands(script) for _, script in blocks(page, "sh")):
            assert page.stem in followed


def test_python_page_runs(cli):
    follow(ROOT / "docs/python.md", cli)
    assert Path("fit/bootstrap/draws.csv").exists()


def test_the_estimator_on_the_architecture_page_gives_the_textbook_answer():
    page, y = {}, np.random.default_rng(0).normal(3, 2, 500)
    exec(blocks(ROOT / "docs/architecture.md", "python")[0][1], page)
    fit = page["estimate"](y, ParameterSettings(("mean", "variance"), {}, {}, {}))
    assert_allclose(fit.estimates, [y.mean(), y.var()], rtol=1e-4)
    assert_allclose(fit.std_errors**2 * len(y), [y.var(), 2 * y.var() ** 2], rtol=1e-3)


@pytest.mark.parametrize("tasks", [range(20), range(1, 21)])
def test_slurm_script_gives_each_task_its_own_shard(tasks):
    script = 'telecli() { echo "${@: -1}"; }\n' + blocks(ROOT / "docs/batch.md", "sh")[0][1]
    shards = {
        subprocess.check_output(["bash", "-c", f"SLURM_ARRAY_TASK_ID={task}\n{script}"], text=True)
        for task in tasks
    }
    assert shards == {f"{number}/20\n" for number in range(1, 21)}


def test_slurm_script_runs_its_shard():
    """The task is one of two that were submitted again."""
    small_study().rename("demand.yaml")
    slurm = {
        "SLURM_ARRAY_TASK_ID": "2",
        "SLURM_ARRAY_TASK_COUNT": "2",
        "SLURM_CPUS_PER_TASK": "1",
    }
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = blocks(ROOT / "docs/batch.md", "sh")[0][1]
    subprocess.run(
        ["bash", "-c", script], env=os.environ | slurm | {"DRAWS": "40", "PATH": path}, check=True
    )
    assert sorted(int(draw.stem) for draw in Path("results").rglob("0*.npz")) == [2, 22]


@pytest.mark.parametrize("model", MODELS)
def test_each_models_page_names_all_its_config_keys(model):
    page = (ROOT / f"docs/models/{model}.md").read_text()
    page += (ROOT / "docs/config.md").read_text()
    # These two build on another model, and send the reader to its page.
    if base := {"time_varying_logit": "logit", "dynamic_oligopoly": "blp"}.get(model):
        page += (ROOT / f"docs/models/{base}.md").read_text()
    sections = config_class(model).model_json_schema()["$defs"]
    shared = {"Source", "JobQueue"}
    keys = {
        key
        for name, section in sections.items()
        if name not in shared
        for key in section.get("properties", ())
    }
    assert not {key for key in keys if not re.search(rf"\b{key}\b", page)}
