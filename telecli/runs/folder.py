"""Changes to an output folder happen whole or not at all, and touch only telecli's own files.

A folder holds sections (the estimates, the bootstrap, each scenario), and a manifest says which
files belong to each. New files are staged in full, so a full disk stops a change before it starts.
One rename then publishes a journal; whoever next opens the folder finishes a journal left behind,
and nobody reads the folder until that is done.
"""

import json
import shutil
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from telecli.errors import InputError, listing
from telecli.runs.files import json_bytes, write_durably
from telecli.runs.locks import NoLocksError, locked

PRIVATE = ".telecli"
_WRITERS = 4  # threads that wait for the disk while the next table is laid out
Manifest = dict[str, list[str]]  # section: its files, relative to the folder


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.private = path / PRIVATE
        self._staging = self.private / "staging"
        self._manifest = self.private / "manifest.json"
        self._journal = self.private / "journal.json"

    @contextmanager
    def lock(self, name: str = "write") -> Iterator[None]:
        self.private.mkdir(parents=True, exist_ok=True)
        with locked(self.private / f"{name}.lock", self.path):
            yield

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Hold the folder still. One that cannot be locked can be read without that."""
        with ExitStack() as stack:
            if self.private.is_dir():
                with suppress(OSError, NoLocksError):
                    stack.enter_context(self.lock())
                    self._finish_journal()
                if self._journal.exists():
                    raise InputError(
                        "a change to this folder is half done, and cannot be finished here. Copy "
                        "the whole folder to a place that you can write to, and use the copy.",
                        place=str(self.path),
                    )
            yield

    @contextmanager
    def changing(self) -> Iterator["Change"]:
        with self.explaining_write_errors(), self.lock():
            self._finish_journal()
            shutil.rmtree(self._staging, ignore_errors=True)
            try:
                with ThreadPoolExecutor(_WRITERS) as writers:
                    change = Change(self, self._staging, self.manifest(), writers)
                    yield change
                    change.wait()
                self._publish(change)
            finally:
                if not self._journal.exists():
                    shutil.rmtree(self._staging, ignore_errors=True)

    @contextmanager
    def explaining_write_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot write here ({error.strerror or error}). Earlier results are unchanged. "
                "Free some space, or choose another `--out`.",
                place=str(self.path),
            ) from error

    def manifest(self) -> Manifest:
        return self._read_manifest(self._manifest)

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse to write where a file is that telecli did not write."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError("this is a file, not a folder. Choose another.", place=str(self.path))
        ours = {name for names in self.manifest().values() for name in names}
        if foreign := [name for name in names if name not in ours and self._is_taken(name)]:
            raise InputError(
                f"the folder holds {listing(foreign)}, which telecli did not write and will not "
                "overwrite. Choose another folder, or move the files away.",
                place=str(self.path),
            )

    def _is_taken(self, name: str) -> bool:
        path = self.path / name
        in_the_way = any((self.path / parent).is_file() for parent in Path(name).parents)
        return path.exists() or path.is_symlink() or in_the_way or not self._is_inside(name)

    def _is_inside(self, name: str) -> bool:
        parent = (self.path / name).parent.resolve()
        return Path(name).name != ".." and parent.is_relative_to(self.path.resolve())

    def _read_manifest(self, path: Path) -> Manifest:
        # Folders travel between people, so a manifest is not trusted to point inside its own.
        try:
            sections = json.loads(path.read_bytes()).items()
            return {key: [n for n in names if self._is_inside(n)] for key, names in sections}
        except (OSError, ValueError, AttributeError, TypeError):
            return {}

    def _publish(self, change: "Change") -> None:
        self.require_free(change.written)
        for name in change.written:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        staged = self._staging / "journal.part"
        write_durably(staged, json_bytes(change.manifest))
        staged.replace(self._journal)
        self._finish_journal()

    def _finish_journal(self) -> None:
        if not self._journal.exists():
            return
        wanted = {name for names in self._read_manifest(self._journal).values() for name in names}
        for name in sorted(wanted, key=_order_of_renames):
            if (self._staging / name).exists():
                with self._explaining_half_change(self.path / name):
                    (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                    (self._staging / name).replace(self.path / name)
        for name in {name for names in self.manifest().values() for name in names} - wanted:
            if not (self.path / name).is_dir():
                with self._explaining_half_change(self.path / name):
                    (self.path / name).unlink(missing_ok=True)
            with suppress(OSError):  # ends at the first folder that still holds something
                for parent in Path(name).parents[:-1]:
                    (self.path / parent).rmdir()
        with self._explaining_half_change(self._manifest):
            self._journal.replace(self._manifest)

    @contextmanager
    def _explaining_half_change(self, file: Path) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot replace or remove this file ({error.strerror or error}). Close it if it "
                f"is open in a program such as Excel. Until then {self.path} is part old and part "
                "new, so use none of its files. The new results are kept, and the next command "
                "that opens the folder puts them in place.",
                place=str(file),
            ) from error


def _order_of_renames(name: str) -> tuple[bool, bool, str]:
    """First the files that a user may have open, and last run.json."""
    return name == "run.json", name.startswith(PRIVATE), name


class Change:
    """The folder as it will be."""

    def __init__(
        self, folder: Folder, staging: Path, manifest: Manifest, writers: Executor
    ) -> None:
        self.folder, self.manifest, self._staging = folder, manifest, staging
        self._writers, self._writes = writers, dict[str, Future]()

    @property
    def written(self) -> list[str]:
        return list(self._writes)

    def wait(self, *names: str) -> None:
        """Until these files, or all, are on the disk. Raises what writing them did."""
        for name in names or self._writes:
            if name in self._writes:
                self._writes[name].result()

    def drop(self, section: str) -> None:
        """Remove a section, and those named below it."""
        for name in [name for name in self.manifest if f"{name}/".startswith(f"{section}/")]:
            del self.manifest[name]

    def write(self, section: str, name: str, content: bytes) -> None:
        self.wait(name)
        self._writes[name] = self._writers.submit(write_durably, self._staging / name, content)
        self.manifest.setdefault(section, []).append(name)

    def read(self, name: str) -> bytes | None:
        if not any(name in names for names in self.manifest.values()):
            return None
        self.wait(name)
        path = (self._staging if name in self._writes else self.folder.path) / name
        return path.read_bytes() if path.is_file() and not path.is_symlink() else None
