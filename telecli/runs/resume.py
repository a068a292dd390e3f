"""Finished work that a killed run picks up again: draws and checkpoints.

Each store's folder is named by a fingerprint of the config and data, so work is never mixed.
"""

import hashlib
import shutil
from collections.abc import Mapping
from typing import Any

import numpy as np

from telecli.runs.files import npz_bytes, read_npz, write_atomically
from telecli.runs.folder import Folder

Arrays = dict[str, np.ndarray]


class DrawStore:
    """One file per draw, so that any number of processes can write at once."""

    def __init__(self, folder: Folder, fingerprint: str) -> None:
        self.folder, self.path = folder, folder.private / "draws" / fingerprint[:24]

    def load(self, draw: int) -> Arrays | None:
        return read_npz(self.path / f"{draw:07d}.npz")

    def save(self, draw: int, arrays: Mapping[str, Any]) -> None:
        with self.folder.explaining_write_errors():
            write_atomically(self.path / f"{draw:07d}.npz", npz_bytes(arrays))


class CheckpointStore:
    def __init__(self, folder: Folder, fingerprint: str) -> None:
        self.folder, self.path = folder, folder.private / "checkpoints" / fingerprint[:24]

    def load(self, name: str) -> Arrays | None:
        return read_npz(self.path / self._file(name))

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        with self.folder.explaining_write_errors():
            write_atomically(self.path / self._file(name), npz_bytes(arrays))

    def clear(self) -> None:
        if self.path.resolve().is_relative_to(self.folder.path.resolve()):
            shutil.rmtree(self.path, ignore_errors=True)

    @staticmethod
    def _file(name: str) -> str:
        return hashlib.sha256(name.encode()).hexdigest()[:24] + ".npz"  # names may hold user ids
