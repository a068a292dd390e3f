"""A Dask scheduler and workers that only their user can reach: TLS, and no HTTP port."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import distributed

from telecli.errors import InputError

CERTIFICATE, KEY = "certificate.pem", "key.pem"
_OWNER_ONLY, _GROUP_AND_OTHERS = 0o600, 0o077


class PrivateScheduler(distributed.Scheduler):
    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        """Dask serves logs and metrics to anyone, even with its dashboard turned off."""


class PrivateWorker(distributed.Worker):
    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        """As for the scheduler."""


@contextmanager
def temporary_credentials(parent: Path) -> Iterator[tuple[Any, Path]]:
    """Dask's `Security`, and the folder in which the jobs find it until the block ends."""
    try:
        security = distributed.Security.temporary()
    except ImportError:
        raise InputError(
            "`jobqueue` encrypts its connections, which needs the package `cryptography`. Install "
            'the `cluster` extra again: `pip install ".[cluster]"`.'
        ) from None
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="credentials-", dir=parent) as name:
        folder = Path(name).absolute()
        _write_privately(folder / CERTIFICATE, security.tls_worker_cert)
        _write_privately(folder / KEY, security.tls_worker_key)
        yield security, folder


def _write_privately(path: Path, text: str) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _OWNER_ONLY), "w") as file:
        if path.stat().st_mode & _GROUP_AND_OTHERS:
            raise InputError(
                "this file system lets others read the jobs' key. In Dask's jobqueue.yaml, set "
                "`shared-temp-directory` to a private folder that the jobs can read.",
                place=str(path.parent.parent),
            )
        file.write(text)
