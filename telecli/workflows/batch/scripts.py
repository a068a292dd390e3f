"""The script of a batch job. dask-jobqueue writes it; its `jobqueue.yaml` can add to it."""

import math
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.sge import SGEJob
from dask_jobqueue.slurm import SLURMJob

from telecli.config.base import JobQueue
from telecli.resources import worker_environment
from telecli.workflows.batch.private import CERTIFICATE, KEY, PrivateWorker

_JOBS: dict[str, Any] = {"slurm": SLURMJob, "pbs": PBSJob, "sge": SGEJob}
# Dask pauses a worker at 80% of its memory until it spills its data, and ours has none to spill.
_NEVER_PAUSE = {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}


def site_setting(queue: JobQueue, name: str) -> Any:
    return dask.config.get(f"jobqueue.{queue.system}.{name}", None)


def job_script(
    queue: JobQueue, device: str, address: str, credentials: Path, logs: Path, name: str
) -> str:
    environment = worker_environment(device) | _NEVER_PAUSE
    exports = [f"export {variable}={value}" for variable, value in environment.items()]
    arguments = [
        *("--protocol", "tls"),
        *("--tls-ca-file", str(credentials / CERTIFICATE)),
        *("--tls-cert", str(credentials / CERTIFICATE)),
        *("--tls-key", str(credentials / KEY)),
        *("--worker-class", f"{PrivateWorker.__module__}.{PrivateWorker.__name__}"),
        "--no-dashboard",
    ]
    directives = [*_log_directives(queue, logs), *_site_list(queue, "job-extra-directives")]
    options: dict[str, Any] = {"queue": queue.queue, "interface": queue.interface}
    if queue.system == "sge":
        options |= {"project": queue.account}
        directives = [*_sge_directives(queue, directives), *directives]
    else:
        options |= {"account": queue.account}
    with dask.config.set({f"jobqueue.{queue.system}.log-directory": None}):  # it quotes no path
        job = _JOBS[queue.system](
            address,
            name=name,
            cores=queue.cores,
            processes=queue.cores,  # one thread each, so that draws equal those of local workers
            memory=queue.memory,
            walltime=queue.walltime if queue.system == "slurm" else _in_hours(queue.walltime),
            python=shlex.quote(sys.executable),
            job_name="telecli",
            job_script_prologue=[*_site_list(queue, "job-script-prologue"), *exports],
            job_extra_directives=directives,
            worker_extra_args=[*_site_list(queue, "worker-extra-args"), shlex.join(arguments)],
            **options,
        )
    return str(job.job_script())


def _site_list(queue: JobQueue, name: str) -> list[str]:
    """dask-jobqueue would drop the user's own entries as soon as we give any."""
    return list(site_setting(queue, name) or [])


def _log_directives(queue: JobQueue, logs: Path) -> list[str]:
    if queue.system == "slurm":
        return [f"-o {_quoted(str(logs).replace('%', '%%') + '/telecli-%j.log')}"]
    return [f"-o {_quoted(f'{logs}/')}", *(["-j oe"] if queue.system == "pbs" else [])]


def _quoted(path: str) -> str:
    return path if re.fullmatch(r"[\w./%-]+", path) else f'"{path}"'


def _sge_directives(queue: JobQueue, given: list[str]) -> list[str]:
    """dask-jobqueue asks SGE for neither cores nor memory. What the user asks for is left alone."""
    asked = " ".join([*given, f"-l {site_setting(queue, 'resource-spec') or ''}"])
    directives = ["-S /bin/bash"]  # many queues ignore the first line, and would use csh
    if queue.cores > 1 and not re.search(r"(^|\s)-pe\s", asked):
        directives.append(f"-pe {queue.parallel_environment} {queue.cores}")
    if not re.search(rf"\b{queue.memory_resource}=", asked):
        per_slot = math.ceil(parse_bytes(queue.memory) / queue.cores / 2**20)
        directives.append(f"-l {queue.memory_resource}={per_slot}M")
    return directives


def _in_hours(walltime: str) -> str:
    """Only SLURM reads days, as in `2-00:00:00`."""
    if not (parts := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?", walltime)):
        return walltime
    days, hours, minutes, seconds = map(int, parts.groups("0"))
    return f"{24 * days + hours:02d}:{minutes:02d}:{seconds:02d}"
