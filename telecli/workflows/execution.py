"""The options that say where draws run."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from telecli.config.base import JobQueue
from telecli.errors import InputError
from telecli.workflows.study import PathLike


class TlsFiles(NamedTuple):
    """A client's credentials for a Dask cluster that uses TLS."""

    ca_file: PathLike | None = None
    cert: PathLike | None = None
    key: PathLike | None = None  # the certificate's file may hold it


@dataclass(frozen=True)
class Execution:
    """Where draws run. None of this changes a draw."""

    jobs: int | None = None
    shard: str | None = None
    scheduler: str | None = None
    tls: TlsFiles = TlsFiles()  # noqa: RUF009 (a tuple)
    jobqueue: JobQueue | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and not 1 <= self.jobs <= 4096:
            raise InputError(f"`--jobs` is {self.jobs}. Give a number of workers from 1.")
        if self.jobs is not None and self.scheduler:
            raise InputError("`--jobs` and `--scheduler` exclude each other. Give one of them.")
        if any(self.tls) and not (self.scheduler and self.tls.ca_file and self.tls.cert):
            raise InputError(
                "a cluster that uses TLS needs `--scheduler`, `--tls-ca-file` and `--tls-cert`, "
                "and `--tls-key` unless the certificate's file holds the key."
            )
        self.own_draws(0)

    def own_draws(self, total: int) -> range:
        """Draws count from 1. Shards interleave, so raising the total keeps each one's share."""
        parts = re.fullmatch(r"(\d{1,9})/(\d{1,9})", "1/1" if self.shard is None else self.shard)
        if not parts or not 1 <= int(parts[1]) <= int(parts[2]):
            raise InputError(f"`--shard` is `{self.shard}`. Write I/N with I from 1 to N, as 3/10.")
        return range(int(parts[1]), total + 1, int(parts[2]))
