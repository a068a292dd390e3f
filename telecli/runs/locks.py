"""The locks by which commands that share a folder take turns."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from telecli.errors import InputError
from telecli.messages import inform

SWITCH = "TELECLI_NO_LOCKS"
_UNSUPPORTED = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}


class NoLocksError(InputError):
    """The file system cannot lock."""


@contextmanager
def locked(file: Path, folder: Path) -> Iterator[None]:
    """The operating system frees the lock of a killed process, as it would not a marker file."""
    if os.environ.get(SWITCH) == "1":
        yield
        return
    lock = FileLock(file, fallback_to_soft=False)
    try:
        try:
            lock.acquire(timeout=3)
        except Timeout:
            inform(f"Waiting for another telecli that is working in {folder}.")
            lock.acquire()
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        raise NoLocksError(
            f"this file system has no working locks ({error.strerror}), so commands that share "
            "the folder could damage it. Choose an `--out` on another disk, or set "
            f"{SWITCH}=1 and let only one command at a time write here.",
            place=str(folder),
        ) from None
    try:
        yield
    finally:
        lock.release()


def require_locks(folder: Path) -> None:
    """Fail before a long computation and not after it. Leaves nothing behind."""
    with suppress(OSError):  # a folder that cannot be written to has a message of its own
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.is_dir())
        with (
            tempfile.TemporaryDirectory(prefix=".telecli-", dir=nearest) as trial,
            locked(Path(trial, "trial.lock"), folder),
        ):
            pass
