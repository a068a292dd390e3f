"""Starts a private scheduler on this machine, and the batch jobs that work for it."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import distributed

from telecli.config.base import JobQueue
from telecli.errors import InputError
from telecli.runs.folder import Folder
from telecli.workflows.batch.jobs import Jobs
from telecli.workflows.batch.private import PrivateScheduler, temporary_credentials
from telecli.workflows.batch.scripts import job_script, site_setting
from telecli.workflows.batch.systems import SYSTEMS

_WHERE_TO_LISTEN = ("host", "port", "interface", "contact_address")


@contextmanager
def launched(queue: JobQueue, device: str, folder: Folder) -> Iterator[tuple[Any, Jobs]]:
    """The cluster and its jobs, which are cancelled when the block ends."""
    system = SYSTEMS[queue.system]
    system.require_installed()
    logs = _site_folder(queue, "log-directory") or folder.private.absolute() / "logs"
    shared = _site_folder(queue, "shared-temp-directory") or folder.private
    with ExitStack() as stack:
        with folder.explaining_write_errors():
            logs.mkdir(parents=True, exist_ok=True)
            security, credentials = stack.enter_context(temporary_credentials(shared))
        cluster = stack.enter_context(_scheduler(queue, security))
        address = cluster.scheduler.contact_address or cluster.scheduler.address
        script = partial(job_script, queue, device, address, credentials, logs)
        jobs = Jobs(system, queue.jobs, script, logs)
        stack.callback(jobs.cancel)
        jobs.start()
        yield cluster, jobs


def _site_folder(queue: JobQueue, name: str) -> Path | None:
    path = site_setting(queue, name)
    return Path(os.path.expandvars(path)).expanduser().absolute() if path else None


def _scheduler(queue: JobQueue, security: Any) -> Any:
    given = site_setting(queue, "scheduler-options") or {}
    options = {name: given[name] for name in _WHERE_TO_LISTEN if name in given}
    if not {"host", "interface"} & options.keys():
        options["interface"] = queue.interface or site_setting(queue, "interface")
    options |= {"protocol": "tls://", "security": security, "dashboard": False}
    try:
        return distributed.SpecCluster(
            scheduler={"cls": PrivateScheduler, "options": {"port": 0} | options},
            security=security,
            silence_logs=logging.CRITICAL,  # a job that reaches its walltime is no error
        )
    except (ValueError, OSError, RuntimeError) as error:
        raise InputError(f"Dask cannot start a scheduler: {error}", key="jobqueue") from None
