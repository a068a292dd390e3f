"""Draws on a Dask cluster: an existing one, or one asked of a batch system."""

import logging
import os
import queue
import uuid
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any

from telecli.errors import InputError, NotConvergedError, listing
from telecli.messages import inform
from telecli.runs.folder import Folder
from telecli.runs.resume import Arrays
from telecli.version import __version__
from telecli.workflows.batch.jobs import Jobs
from telecli.workflows.execution import Execution, TlsFiles
from telecli.workflows.executors import Finished
from telecli.workflows.worker import Job, Runner

try:
    import distributed
    from distributed.utils import silence_logging_cmgr
except ImportError:
    raise InputError(
        'a cluster needs Dask. Install the `cluster` extra: `pip install ".[cluster]"`.'
    ) from None

SECONDS_TO_CONNECT = 15
MOST_IN_FLIGHT = 2_000
SECONDS_BETWEEN_LOOKS = 10.0  # at the workers and the batch queue, while no draw arrives
SECONDS_TO_FETCH = 20.0
_LOST = "The cluster was lost. Finished draws are kept, and the same command resumes."


class JobPlugin(distributed.WorkerPlugin):
    """Carries the job and its data once to every worker, those that join later included."""

    def __init__(self, job: Job) -> None:
        self.job, self.version, self.name = job, __version__, f"telecli-{uuid.uuid4().hex}"

    def setup(self, worker: Any) -> None:
        self.runner = Runner(self.job)


def _run_draw(draw: int, plugin_name: str) -> Arrays:
    plugin: Any = distributed.get_worker().plugins[plugin_name]
    if plugin.version != __version__:
        raise InputError(
            f"a worker has telecli {__version__} and this command {plugin.version}, so their draws "
            "could differ. Install one version everywhere."
        )
    return plugin.runner(draw)


def on_cluster(job: Job, draws: list[int], execution: Execution, folder: Folder) -> Finished:
    with _client(execution, job.device, folder) as (client, jobs):
        plugin = JobPlugin(job)
        try:
            client.register_plugin(plugin)
        except ImportError as error:
            cause = f"the cluster cannot load the job ({error}). Install telecli on it."
            raise InputError(cause) from None
        try:
            stream = _Stream(client, plugin.name, jobs)
            # The first draw runs alone, so that many workers who share a home compile only once.
            yield from stream.run(draws[:1])
            yield from stream.run(draws[1:])
        finally:
            if client.status == "running" and jobs is None:
                with suppress(Exception):  # the results are safe, whatever became of the cluster
                    client.unregister_worker_plugin(plugin.name)


class _Stream:
    """Yields draws as they finish. Dask itself runs again the tasks of a worker that is lost."""

    def __init__(self, client: Any, plugin_name: str, jobs: Jobs | None) -> None:
        self._client, self._plugin_name, self._jobs = client, plugin_name, jobs
        self._running: dict[Any, int] = {}  # future: its draw
        self._attempts: Counter[int] = Counter()
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._had_workers = True

    def run(self, draws: list[int]) -> Finished:
        waiting = iter(draws)
        for draw in islice(waiting, MOST_IN_FLIGHT):
            self._submit(draw)
        while self._running:
            future = self._next_done()
            draw = self._running.pop(future)
            try:
                arrays = self._result(future)
            except distributed.KilledWorker:
                self._try_again(draw)
                continue
            yield draw, arrays
            future.release()
            if self._jobs:
                self._jobs.note_draw()
            for following in islice(waiting, 1):
                self._submit(following)

    def _submit(self, draw: int) -> None:
        self._attempts[draw] += 1
        key = (self._plugin_name, draw, self._attempts[draw])
        future = self._client.submit(_run_draw, draw, self._plugin_name, key=key)
        self._running[future] = draw
        future.add_done_callback(self._done.put)

    def _try_again(self, draw: int) -> None:
        """Dask also blames a draw that was passed among jobs as they reached their walltime."""
        if self._attempts[draw] > 1:
            raise NotConvergedError(
                "One draw killed several workers in turn, most often for lack of memory. Finished "
                "draws are kept; give the workers more and run the command again."
            ) from None
        self._submit(draw)

    def _next_done(self) -> Any:
        while True:
            try:
                return self._done.get(timeout=SECONDS_BETWEEN_LOOKS)
            except queue.Empty:
                self._look()

    def _result(self, future: Any) -> Arrays:
        """A result that was lost with its worker must wait for another, which may never come."""
        while not future.cancelled():
            try:
                return future.result(timeout=SECONDS_TO_FETCH)
            except TimeoutError:
                self._look()
            except CancelledError:
                break
        raise NotConvergedError(_LOST)

    def _look(self) -> None:
        if self._client.status != "running":
            raise NotConvergedError(_LOST)
        try:
            workers = len(self._client.nthreads())
        except OSError:
            raise NotConvergedError(_LOST) from None
        if self._jobs:
            self._jobs.look(workers)
        elif self._had_workers and not workers:
            inform("The cluster has no worker. Waiting for one; finished draws are kept.")
        self._had_workers = bool(workers)


@contextmanager
def _client(execution: Execution, device: str, folder: Folder) -> Iterator[tuple[Any, Jobs | None]]:
    with ExitStack() as stack:
        if execution.scheduler:
            client, jobs = _connect(execution.scheduler, execution.tls), None
        else:
            from telecli.workflows.batch.launch import launched

            assert execution.jobqueue is not None
            cluster, jobs = stack.enter_context(launched(execution.jobqueue, device, folder))
            client = _connect(cluster, TlsFiles())
        stack.callback(_close, client)
        yield client, jobs


def _close(client: Any) -> None:
    with silence_logging_cmgr(logging.CRITICAL):  # one that is reconnecting would log a traceback
        client.close()


def _connect(target: Any, tls: TlsFiles) -> Any:
    try:
        return distributed.Client(
            target, security=_security(tls), timeout=SECONDS_TO_CONNECT, set_as_default=False
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at `{target}` ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints. A `tls://` address also needs that cluster's "
            "`--tls-ca-file`, `--tls-cert` and `--tls-key`."
        ) from None


def _security(tls: TlsFiles) -> Any:
    """None leaves it to Dask's own configuration."""
    if not any(tls):
        return None
    ca_file, cert, key = (None if path is None else os.fspath(path) for path in tls)
    security = distributed.Security(
        tls_ca_file=ca_file, tls_client_cert=cert, tls_client_key=key, require_encryption=True
    )
    try:
        security.get_connection_args("client")
    except OSError as error:
        files = listing(filter(None, tls))
        cause = f"cannot use {files} as TLS credentials ({error}). Give files in PEM format."
        raise InputError(cause) from None
    return security
