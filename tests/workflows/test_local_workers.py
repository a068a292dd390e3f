"""Workers, shards, signals and resuming."""

import re
import signal
from pathlib import Path

import psutil
import pytest

from telecli.resources import available_cores
from tests.workflows.batch import finish, results, start_bootstrap, stored_draws, wait_until


def workers_of(process):
    return [
        child
        for child in psutil.Process(process.pid).children()
        if "Process" in "".join(child.cmdline())
    ]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_workers_give_the_serial_draws_though_one_is_lost(serial):
    driver = start_bootstrap(serial.config, "--draws", serial.draws, "--jobs", 4)
    wait_until(lambda: len(stored_draws()) >= 10)
    workers = workers_of(driver)
    assert len(workers) == 4
    assert workers[0].environ()["PJRT_NPROC"] == "1"
    workers[0].kill()
    log = finish(driver)
    assert results() == serial.results
    assert "A worker was lost" in log
    assert "remaining" in log
    assert all(re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d \w", line) for line in log.splitlines()), (
        log
    )


def test_finished_draws_survive_every_signal(serial):
    stops = [
        (signal.SIGKILL, 2, -9),
        (signal.SIGTERM, 2, 143),
        (signal.SIGINT, 1, 130),
        (signal.SIGKILL, 1, -9),
    ]
    for number, jobs, code in stops:
        done = stored_draws()
        driver = start_bootstrap(serial.config, "--draws", 100_000, "--jobs", jobs)
        wait_until(lambda done=done: len(stored_draws()) >= len(done) + 15)
        children = psutil.Process(driver.pid).children()
        driver.send_signal(number)
        _, log = driver.communicate(timeout=60)
        assert driver.returncode == code
        assert "Traceback" not in log
        wait_until(lambda children=children: all(map(is_gone, children)))
        assert done.items() <= stored_draws().items()
    assert "Resuming" in finish(
        start_bootstrap(serial.config, "--draws", serial.draws, "--jobs", 1)
    )
    assert results() == serial.results


def test_simultaneous_shards_estimate_once_and_are_collected(serial):
    options = ("--draws", serial.draws, "--jobs", 1)
    shards = [start_bootstrap(serial.config, *options, "--shard", f"{n}/3") for n in (1, 3)]
    assert sum("estimated first" in finish(shard) for shard in shards) == 1
    assert len(stored_draws()) == 100
    assert not Path("run/bootstrap").exists()
    assert "100 of 150 are already done" in finish(start_bootstrap(serial.config, *options))
    assert results() == serial.results


@pytest.mark.parametrize("variable", ["SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS"])
def test_the_allocation_bounds_the_cores(monkeypatch, variable):
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: set(range(64)))
    monkeypatch.setattr("telecli.limits._control_groups", lambda controller: [])
    monkeypatch.setenv(variable, "2")
    assert available_cores() == 2
