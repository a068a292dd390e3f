"""A run folder changes whole or not at all, and only telecli's own files change."""

import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import telecli
from telecli import checkpoints
from telecli.engines.search import bfgs
from telecli.runs import files
from telecli.runs import folder as folder_module
from telecli.runs.folder import Folder
from telecli.runs.resume import CheckpointStore
from tests.support import ROOT, small_study, visible_files

RUN = Path("results/small")
OTHER_SPEC = ["spec.individual=1", "parameters={}"]


class Killed(BaseException):
    pass


def failing_on_call(number, function, error):
    calls = count(1)

    def wrapper(*arguments, **options):
        if next(calls) == number:
            raise error
        return function(*arguments, **options)

    return wrapper


def write(folder, text, names=("run.json", "tables/a.csv", "tables/b.csv")):
    with Folder(folder).changing() as change:
        change.drop("estimate")
        for name in names:
            change.write("estimate", name, text.encode())


def test_a_full_disk_at_any_write_leaves_earlier_results_whole(monkeypatch):
    config = small_study()
    telecli.estimate(config, report=False)
    telecli.counterfactual(report=False)
    before, full = visible_files(RUN), OSError(errno.ENOSPC, "No space left on device")
    for number in count(1):
        monkeypatch.setattr(
            folder_module, "write_durably", failing_on_call(number, files.write_durably, full)
        )
        try:
            telecli.estimate(config, overrides=OTHER_SPEC, report=False)
        except telecli.InputError as error:
            assert "No space left" in str(error)
            assert visible_files(RUN) == before
        else:
            break
    assert number > 10
    assert not (RUN / "counterfactuals").exists()  # they belonged to the old fit


@pytest.mark.parametrize("number", range(1, 6))
def test_a_kill_at_any_rename_leaves_the_old_or_the_new(monkeypatch, number):
    write(RUN, "old")
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Path, "replace", failing_on_call(number, Path.replace, Killed))
        write(RUN, "new", ("run.json", "tables/a.csv", "tables/c.csv"))
    with Folder(RUN).reading():
        found = visible_files(RUN)
    text, last = (b"old", "b") if number == 1 else (b"new", "c")
    assert found == dict.fromkeys(["run.json", "tables/a.csv", f"tables/{last}.csv"], text)


@pytest.mark.parametrize(
    ("method", "held"), [("replace", "a.csv"), ("replace", "run.json"), ("unlink", "b.csv")]
)
def test_a_file_held_open_is_named_and_its_folder_is_not_read(monkeypatch, method, held):
    write(RUN, "old")
    usual = getattr(Path, method)

    def refusing(path, *target, **options):
        if path.name == held:
            raise PermissionError(errno.EACCES, "Access is denied")
        return usual(path, *target, **options)

    names = ("run.json", "tables/a.csv", "tables/c.csv")
    with monkeypatch.context() as patch:
        patch.setattr(Path, method, refusing)
        attempts = (
            lambda: write(RUN, "new", names),
            lambda: telecli.report([RUN]),
            lambda: telecli.load_run(RUN),
            lambda: telecli.counterfactual(RUN),
        )
        for attempt in attempts:
            with pytest.raises(telecli.InputError, match=f"{held}: cannot replace.*part new"):
                attempt()
    with Folder(RUN).reading():
        assert visible_files(RUN) == dict.fromkeys(names, b"new")


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_named_before_any_fit(cli, monkeypatch, code):
    def no_locks(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", no_locks)
    outcome = cli("estimate", small_study(), "--no-report")
    assert outcome.exit_code == 2
    assert "no working locks" in outcome.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["choices.csv", "small.yaml"]
    with monkeypatch.context() as patch:
        patch.setenv("TELECLI_NO_LOCKS", "1")  # the message's advice
        assert cli("estimate", "small.yaml", "--no-report").exit_code == 0
    assert telecli.load_run(RUN).converged
    (RUN / ".telecli/journal.json").write_text("{}")
    with pytest.raises(telecli.InputError, match="half done"):
        telecli.load_run(RUN)


def test_simultaneous_writers_leave_one_whole_result():
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: write(RUN, str(n), ("run.json", f"tables/{n}.csv")), range(30)))
    found = visible_files(RUN)
    assert set(found) == {"run.json", f"tables/{found['run.json'].decode()}.csv"}


@pytest.mark.parametrize("name", ["estimates.csv", "tables/shares.csv", "tables"])
def test_a_users_file_is_never_overwritten(name):
    (path := Path("mine", name)).parent.mkdir(parents=True)
    path.write_text("mine")
    with pytest.raises(telecli.InputError, match="telecli did not write"):
        telecli.estimate(small_study(), out="mine", report=False)
    assert visible_files("mine") == {name: b"mine"}


def test_synthetic_tables_are_replaced_only_while_unedited():
    config = {"model": "logit", "simulate": {"occasions": 50}}
    for seed in (1, 2):
        telecli.simulate_data(config, out="tables", seed=seed)
    Path("tables/synthetic.yaml").write_text("mine")
    with pytest.raises(telecli.InputError, match="changed since"):
        telecli.simulate_data(config, out="tables")
    assert Path("tables/synthetic.yaml").read_text() == "mine"


def test_a_users_files_survive_beside_ours():
    write(RUN, "old")
    (RUN / "tables/notes.txt").write_text("mine")
    write(RUN, "new", ["run.json"])
    assert visible_files(RUN) == {"run.json": b"new", "tables/notes.txt": b"mine"}


def test_a_strangers_manifest_cannot_delete_outside_its_folder():
    write(RUN, "old")
    (precious := Path("precious").resolve()).write_text("mine")
    (RUN / "link").symlink_to(precious.parent)
    listed = {"estimate": ["run.json", "../../precious", str(precious), "link/precious"]}
    (RUN / ".telecli/manifest.json").write_text(json.dumps(listed))
    write(RUN, "new", ["run.json"])
    assert precious.exists()


def test_a_later_format_is_refused_and_left_alone():
    telecli.estimate(config := small_study(), report=False)
    record = json.loads((RUN / "run.json").read_text())
    (RUN / "run.json").write_text(json.dumps(record | {"format_version": 99}))
    for attempt in (lambda: telecli.load_run(RUN), lambda: telecli.estimate(config)):
        with pytest.raises(telecli.InputError, match="format 99"):
            attempt()


def test_a_stored_run_of_format_1_still_opens_and_continues():
    """The folder was written by the first release. Never write it again: add another."""
    shutil.copytree(ROOT / "tests/runs/format_1", "old")
    run = telecli.load_run("old/run")
    assert run.parameters["common.price"] == pytest.approx(
        telecli.estimate("old/small.yaml", report=False).parameters["common.price"]
    )
    assert {"shares", "bootstrap/draws", "counterfactuals/dearer/shares"} <= set(run.tables)
    assert "bootstrap, 3 draws" in telecli.report(["old/run"]).sections[0]["tables"][0]["note"]
    stored = Path("old/run/run.json").read_bytes()
    again = telecli.counterfactual("old/small.yaml", out="old/run").tables["dearer/shares"]
    assert again["after"].tolist() == pytest.approx(
        run.tables["counterfactuals/dearer/shares"]["after"].tolist()
    )
    assert Path("old/run/run.json").read_bytes() == stored


@pytest.mark.parametrize("copies", [1, 400])
def test_csv_keeps_every_digit_and_no_live_formula(copies):
    names = ["=1+1", "@cmd", "+x", "-x", "'=quoted", "007", "NA", "-1.5", 'a "b", c'] * copies
    frame = pd.DataFrame(
        {"=id": names, "value": np.random.default_rng(0).normal(size=len(names)) ** 9}
    )
    frame["flag"] = frame["value"] > 0
    Path("t.csv").write_bytes(files.csv_bytes(frame))
    cells = [line.split(",")[0] for line in Path("t.csv").read_text().splitlines()]
    assert [cell for cell in cells if cell[0] in "=+-@"] == ["-1.5"] * copies
    assert files.read_csv(Path("t.csv")).to_dict("list") == frame.to_dict("list")


def test_a_killed_search_resumes_where_it_was(monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN_SAVES", 0)
    calls = []

    def valley(x):
        calls.append(x)
        gap = x[1] - x[0] ** 2
        return 100 * gap**2 + (1 - x[0]) ** 2, np.array(
            [-400 * x[0] * gap - 2 + 2 * x[0], 200 * gap]
        )

    def search(objective):
        with checkpoints.stored_in(CheckpointStore(Folder(RUN), "fingerprint")):
            return bfgs(checkpoints.resumable("search", objective), np.array([-1.2, 1.0]))

    unbroken = bfgs(valley, np.array([-1.2, 1.0]))
    with pytest.raises(Killed):
        search(failing_on_call(31, valley, Killed))
    calls.clear()
    assert search(valley).x.tolist() == unbroken.x.tolist()
    assert len(calls) == unbroken.evaluations - 30
