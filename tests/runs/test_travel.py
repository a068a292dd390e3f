"""A project is copied, moved, checked out on Windows and opened in a spreadsheet."""

import hashlib
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import telecli
from telecli.runs import line_endings
from telecli.runs.files import csv_bytes, read_csv
from telecli.runs.scenario_names import scenario_folders
from telecli.workflows.study import Study
from tests.support import SMALL_CONFIG, small_study, visible_files

QUICK = {"report": False}
TABLES = ("estimates.csv", "covariance.csv", "bootstrap/estimates.csv", "bootstrap/draws.csv")


def shares(*arguments, **options):
    result = telecli.counterfactual(*arguments, **QUICK, **options)
    return result.tables["dearer/shares"]["after"].tolist()


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def forget_relative_paths(run):
    """The first release kept none."""
    record = json.loads((run / "run.json").read_text())
    del record["relative_paths"], record["content_hashes"]
    (run / "run.json").write_text(json.dumps(record))


@pytest.mark.parametrize("released", [False, True])
def test_a_copy_reads_its_own_config_and_data(cli, monkeypatch, tmp_path, released):
    (first := tmp_path / "first").mkdir()
    monkeypatch.chdir(first)
    telecli.estimate(small_study(first), out=first / "results/small", **QUICK)
    if released:
        forget_relative_paths(first / "results/small")
    before = visible_files(first)
    monkeypatch.chdir(shutil.copytree(first, tmp_path / "copy"))
    edit("small.yaml", "1.2", "3")
    outcome = cli("simulate", "counterfactual", "--no-report")
    assert f"Reading the config {tmp_path / 'copy/small.yaml'}" in outcome.stderr
    assert shares() == shares("small.yaml", out="named")
    small_study(rows=250)
    with pytest.raises(telecli.InputError, match="have changed"):
        telecli.bootstrap("results/small", draws=2, jobs=1)
    assert visible_files(first) == before


@pytest.mark.parametrize("with_config", [True, False])
def test_a_moved_project_goes_on(tmp_path, project, with_config):
    telecli.counterfactual(project / "small.yaml", out=project / "run", **QUICK)
    if with_config:
        expected = shares(project / "run")
    else:
        expected = shares(project / "small.yaml", out="fresh")
        (project / "small.yaml").unlink()
        edit(project / "run/run.json", 'small.yaml"', 'gone.yaml"')
    run = project.rename(tmp_path / "moved") / "run"
    assert shares(run) == pytest.approx(expected)
    assert len(telecli.bootstrap(run, draws=4, jobs=1, **QUICK).tables["draws"]) == 4


def test_a_run_that_moved_alone_finds_its_config_where_it_was(tmp_path):
    Path("study").mkdir()
    config = small_study(Path("study"))
    telecli.estimate(config, out="study/run", **QUICK)
    result = telecli.counterfactual(Path("study/run").rename("run"), **QUICK)
    assert result.record["config_path"] == str(tmp_path / config)


def test_a_released_run_is_not_misled_by_namesakes_near_it(tmp_path, caplog):
    Path("other").mkdir()
    telecli.estimate(config := small_study(Path("other")), out="mine/run", **QUICK)
    forget_relative_paths(Path("mine/run"))
    small_study(Path("mine"), rows=250)
    assert shares("mine/run") == shares(config)
    assert "original paths are tried" in caplog.text


def report(run, errors):
    return telecli.report([run], errors=errors).tables["comparison"]


@pytest.mark.parametrize("columns_too", [False, True])
def test_sorted_tables_are_matched_by_name(project, caplog, columns_too):
    run = project / "run"
    before = [report(run, "analytic"), report(run, "bootstrap"), telecli.load_run(run).covariance]
    expected = shares(run)
    for name in TABLES:
        table = read_csv(run / name)
        table = table.sort_values(table.columns[1])
        (run / name).write_bytes(csv_bytes(table.iloc[:, ::-1] if columns_too else table))
    after = [report(run, "analytic"), report(run, "bootstrap"), telecli.load_run(run).covariance]
    for old, new in zip(before, after, strict=True):
        pd.testing.assert_frame_equal(old, new)
    assert shares(run) == expected
    assert "edited" not in caplog.text


def rounded(table):
    return table.round(6)


def one_value_edited(table):
    table.iloc[-1, 1] = -3.0
    return table


def one_row_less(table):
    return table.iloc[1:]


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("damage", [rounded, one_value_edited, one_row_less])
def test_changed_values_are_noticed_and_never_used(project, caplog, name, damage):
    run = project / "run"
    before = report(run, "auto")
    (run / name).write_bytes(csv_bytes(damage(read_csv(run / name))))
    if (run / ".telecli/originals").exists():
        pd.testing.assert_frame_equal(report(run, "auto"), before)
        assert f"{name} has been edited" in caplog.text
    else:
        with pytest.raises(telecli.InputError, match=f"{name}.* edited or rounded"):
            report(run, "auto")


def test_edited_estimates_never_reach_a_configs_scenarios(project):
    run = project / "run"
    expected = shares(run)
    (run / "estimates.csv").write_bytes(csv_bytes(one_value_edited(read_csv(run / TABLES[0]))))
    assert shares(project / "small.yaml", out=run) == pytest.approx(expected)
    assert (run / "bootstrap/estimates.csv").exists()


def test_load_run_names_any_table_that_was_changed(finished_project, caplog):
    shutil.copytree(finished_project / "run", "run")
    telecli.load_run("run")
    assert not caplog.text
    edit("run/counterfactuals/dearer/shares.csv", "0.", "1.")
    telecli.load_run("run")
    assert "`counterfactuals/dearer/shares.csv` changed" in caplog.text


def set_line_endings(folder, ending):
    for path in folder.rglob("*"):
        if path.is_file() and b"\0" not in (content := path.read_bytes()):
            path.write_bytes(content.replace(b"\r\n", b"\n").replace(b"\n", ending))


def test_other_line_endings_cause_no_refit_and_lose_nothing(project, monkeypatch, caplog):
    monkeypatch.chdir(project)
    Path(".telecli-last-run").write_text("run\n")
    set_line_endings(project, b"\r\n")
    record = Path("run/run.json").read_bytes()
    assert shares() == shares("small.yaml", out="run")
    assert Path("run/run.json").read_bytes() == record
    assert "bootstrap/draws" in telecli.load_run("run").tables
    assert not caplog.text

    telecli.estimate("small.yaml", overrides=["estimation.fixed.rail.income=0"], out="b", **QUICK)
    assert len(telecli.report(["run", "b"]).tables["tests"]) == 2
    telecli.estimate("small.yaml", out="run", **QUICK)
    assert Path("run/bootstrap/estimates.csv").exists()


def test_a_run_released_on_windows_is_current_elsewhere(project):
    data, run = project / "choices.csv", project / "run"
    study = Study.open(project / "small.yaml")
    hashes = {"choices": hashlib.sha256(data.read_bytes().replace(b"\n", b"\r\n")).hexdigest()}
    record = json.loads((run / "run.json").read_text())
    record.pop("content_hashes", None)
    record |= {"data_hashes": hashes, "fingerprint": study._fingerprint("estimate", hashes)}
    assert study.describes(record)
    edit(data, "bus\n", "car\n")
    assert not Study.open(project / "small.yaml").describes(record)


@pytest.mark.parametrize("piece", [1, 2, 3, 100])
def test_line_endings_are_found_across_the_pieces_of_a_file(monkeypatch, piece):
    monkeypatch.setattr(line_endings, "_PIECE", piece)
    (path := Path("table")).write_bytes(b"a,b\r\n1,2\n3,4\r\n\r\n")
    for ending in (b"\n", b"\r\n"):
        expected = hashlib.sha256(ending.join([b"a,b", b"1,2", b"3,4", b"", b""])).hexdigest()
        assert line_endings.digest_with(ending, path, "own") == expected
    path.write_bytes(b"\0\r\n")
    assert line_endings.digest_with(b"\n", path, "own") == "own"


AWKWARD = ["CON", "nul.x", "Dearer", "com1"]


def test_scenario_folders_are_valid_everywhere():
    scenarios = "".join(
        f"  {name}: {{change: {{price_car: {{add: {number}}}}}}}\n"
        for number, name in enumerate(AWKWARD, start=1)
    )
    (config := small_study()).write_text(
        SMALL_CONFIG.replace("parameters:", f"{scenarios}parameters:")
    )
    result = telecli.counterfactual(config, out="run", **QUICK)
    telecli.bootstrap(config, draws=2, jobs=1, out="run", **QUICK)
    for parent in ("run/counterfactuals", "run/bootstrap/counterfactuals"):
        found = {path.name for path in Path(parent).iterdir()}
        assert found == {"dearer", "CON@2", "nul@2.x", "Dearer@2", "com1@2"}
    tables = telecli.load_run("run").tables
    for name in ["dearer", *AWKWARD]:
        assert tables[f"counterfactuals/{name}/shares"].equals(result.tables[f"{name}/shares"])
        assert f"bootstrap/counterfactuals/{name}/shares" in tables


def test_a_scenario_keeps_the_folder_that_a_release_gave_it():
    sections = ["estimate", "counterfactuals/CON", "bootstrap/counterfactuals/Cheap"]
    folders = scenario_folders(["cheap", "CON", "console"], sections)
    assert folders == {"CON": "CON", "Cheap": "Cheap", "cheap": "cheap@2", "console": "console"}
