"""Draws on a Dask cluster: an existing one, or one asked of a batch system."""

import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any

from telecli.config.base import JobQueue
from telecli.errors import InputError, NotConvergedError
from telecli.messages import inform
from telecli.resources import thread_environment
from telecli.runs.resume import Arrays
from telecli.version import __version__
from telecli.workflows.executors import Finished
from telecli.workflows.worker import Job, Runner

try:
    import distributed
except ImportError:
    raise InputError(
        'a cluster needs Dask. Install the `cluster` extra: `pip install ".[cluster]"`.'
    ) from None

SECONDS_TO_CONNECT = 15
MOST_IN_FLIGHT = 2_000
_CLUSTERS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster"}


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


def on_cluster(job: Job, draws: list[int], address: str | None, queue: JobQueue | None) -> Finished:
    with _client(address, queue) as client:
        plugin = JobPlugin(job)
        try:
            client.register_plugin(plugin)
        except ImportError as error:
            cause = f"the cluster cannot load the job ({error}). Install telecli on it."
            raise InputError(cause) from None
        try:
            if not client.nthreads():
                inform("Waiting for the cluster's first worker.")
            # The first draw runs alone and fills the compile cache, whose writes are not atomic.
            yield from _stream(client, plugin.name, draws[:1])
            yield from _stream(client, plugin.name, draws[1:])
        except distributed.KilledWorker:
            raise NotConvergedError(
                "One draw killed several workers in turn, most often for lack of memory. Finished "
                "draws are kept; give the workers more and run the command again."
            ) from None
        finally:
            if client.status == "running":
                with suppress(Exception):  # the results are safe, whatever became of the cluster
                    client.unregister_worker_plugin(plugin.name)


def _stream(client: Any, plugin_name: str, draws: list[int]) -> Finished:
    """Dask itself runs again the tasks of a worker that is lost."""
    waiting, numbers, finished = iter(draws), {}, distributed.as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for draw in islice(waiting, count):
            future = client.submit(_run_draw, draw, plugin_name, key=(plugin_name, draw))
            numbers[future.key] = draw
            finished.add(future)

    submit(MOST_IN_FLIGHT)
    for future in finished:
        if future.cancelled():
            raise NotConvergedError(
                "The cluster was lost. Finished draws are kept, and the same command resumes."
            )
        yield numbers.pop(future.key), future.result()
        future.release()
        submit(1)


@contextmanager
def _client(address: str | None, queue: JobQueue | None) -> Iterator[Any]:
    with ExitStack() as stack:
        target: Any = address
        if address is None:
            assert queue is not None
            target = stack.enter_context(_started(queue))
        try:
            client = distributed.Client(target, timeout=SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at `{address}` ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints."
            ) from None
        stack.callback(client.close)
        yield client


def queue_cluster(queue: JobQueue) -> Any:
    """A cluster with no jobs yet. Its `job_script()` is what the batch system will be given."""
    import dask_jobqueue

    threads = [f"export {name}={value}" for name, value in thread_environment(1).items()]
    options: dict[str, Any] = {"queue": queue.queue, "interface": queue.interface}
    options["project" if queue.system == "sge" else "account"] = queue.account
    return getattr(dask_jobqueue, _CLUSTERS[queue.system])(
        name="telecli",
        cores=queue.cores,
        processes=queue.cores,  # one thread each, so that draws equal those of local workers
        memory=queue.memory,
        walltime=queue.walltime,
        python=sys.executable,
        job_script_prologue=threads,
        job_name="telecli",
        scheduler_options={"dashboard_address": None},
        **{name: value for name, value in options.items() if value is not None},
    )


@contextmanager
def _started(queue: JobQueue) -> Iterator[Any]:
    submit = "sbatch" if queue.system == "slurm" else "qsub"
    if shutil.which(submit) is None:
        cause = f"`{submit}` is not on the PATH. Run this on a login node, or pass `--jobs N`."
        raise InputError(cause, key="jobqueue.system")
    try:
        cluster = queue_cluster(queue)
    except (ValueError, OSError, RuntimeError) as error:
        raise InputError(f"Dask cannot start a scheduler: {error}", key="jobqueue") from None
    with cluster:
        inform(f"Submitting {queue.jobs} job(s) to {queue.system}.")
        try:
            cluster.scale(jobs=queue.jobs)
            cluster.sync(cluster._correct_state)  # `scale` alone would only log a refusal
        except RuntimeError as error:
            cause = f"`{submit}` refused the job. {error}"
            raise InputError(cause, key="jobqueue") from None
        yield cluster
