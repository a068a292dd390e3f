"""A real Dask scheduler and workers, on the loopback interface."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import telecli
from telecli.config.base import JobQueue
from telecli.workflows import cluster
from tests.workflows.batch import finish, results, start_bootstrap, stored_draws, wait_until

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask(tmp_path):
    """Starts `dask` commands in a folder that holds neither config nor data."""
    (elsewhere := tmp_path / "elsewhere").mkdir()
    started = []

    def start(*arguments):
        line = [sys.executable, "-m", "dask", *map(str, arguments), *ON_LOOPBACK]
        started.append(subprocess.Popen(line, cwd=elsewhere, stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_cluster_gives_the_serial_draws_though_worker_and_driver_are_killed(serial, dask, tmp_path):
    dask("scheduler", "--port", 0, "--scheduler-file", note := tmp_path / "scheduler.json")
    wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
    address = json.loads(note.read_text())["address"]
    workers = [dask("worker", address, "--no-nanny", "--nthreads", threads) for threads in (1, 2)]
    options = (serial.config, "--draws", serial.draws, "--scheduler", address)

    driver = start_bootstrap(*options)
    wait_until(lambda: len(stored_draws()) >= 5)
    driver.kill()
    driver.communicate()
    driver, done = start_bootstrap(*options), len(stored_draws())
    wait_until(lambda: len(stored_draws()) >= done + 20)
    workers[0].kill()
    assert len(stored_draws()) < serial.draws
    assert "Resuming" in finish(driver)
    assert results() == serial.results
    assert not any(path.suffix in (".csv", ".npz") for path in (tmp_path / "elsewhere").rglob("*"))


def test_an_address_with_no_scheduler_is_bad_input(serial, monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # reserved, and not listening
        with pytest.raises(telecli.InputError, match="no Dask scheduler answers"):
            telecli.bootstrap(
                serial.config, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}", report=False
            )


@pytest.mark.parametrize(
    ("system", "directives"),
    [
        (
            "slurm",
            [
                "#SBATCH -p short",
                "#SBATCH -A econ",
                "#SBATCH --cpus-per-task=4",
                "#SBATCH --mem=8G",
                "#SBATCH -t 02:00:00",
            ],
        ),
        ("pbs", ["#PBS -q short", "#PBS -A econ", "ncpus=4", "#PBS -l walltime=02:00:00"]),
        ("sge", ["#$ -q short", "#$ -P econ", "#$ -l h_rt=02:00:00"]),
    ],
)
def test_job_script(system, directives):
    queue = JobQueue(
        system=system,
        cores=4,
        memory="8GiB",
        walltime="02:00:00",
        queue="short",
        account="econ",
        interface="lo",
    )
    with cluster.queue_cluster(queue) as idle:
        script = idle.job_script()
    for line in (
        *directives,
        "export PJRT_NPROC=1",
        "--nthreads 1",
        "--nworkers 4",
        sys.executable,
    ):
        assert line in script


def test_a_queue_setting_cannot_smuggle_a_command():
    with pytest.raises(ValueError, match="pattern"):
        JobQueue(system="slurm", queue="short\ntouch ran")


def test_jobqueue_block_runs_the_draws_through_a_mock_sbatch(serial, monkeypatch, tmp_path):
    scripts = {
        "sbatch": 'cp "$1" job; setsid bash job &>/dev/null </dev/null &\necho $! | tee job.id',
        "scancel": "kill -- -$1",
    }
    for name, text in scripts.items():
        Path(name).write_text(f"#!/bin/bash\n{text}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    finish(
        start_bootstrap(
            serial.config,
            "--draws",
            serial.draws,
            "--set",
            "jobqueue={system: slurm, interface: lo}",
        )
    )
    assert results() == serial.results
    job = int(Path("job.id").read_text())
    wait_until(lambda: not psutil.pid_exists(job) or psutil.Process(job).status() == "zombie")
