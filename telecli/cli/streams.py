"""A full disk or a closed pipe behind stdout or stderr must not break off a command."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from telecli.cli.logs import say
from telecli.cli.running import BAD_INPUT


class _Forgiving(io.FileIO):
    """Keeps its first error, and discards all that is written from then on."""

    error: OSError | None = None

    def write(self, content: Any) -> int:
        if self.error is None:
            try:
                return super().write(content)
            except OSError as error:
                self.error = error
        return len(content)


def _guard(name: str) -> _Forgiving | None:
    stream = getattr(sys, name)
    if not isinstance(stream, io.TextIOWrapper):
        return None
    stream.reconfigure(errors="backslashreplace")  # batch jobs often have an ASCII locale
    if stream.isatty() or stream is not getattr(sys, f"__{name}__"):
        return None
    file = _Forgiving(stream.fileno(), "w", closefd=False)
    guarded = io.TextIOWrapper(
        io.BufferedWriter(file), stream.encoding, stream.errors, line_buffering=name == "stderr"
    )
    setattr(sys, name, guarded)
    return file


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Ends in one message, and exit 2 in place of 0, if the output could not be written."""
    output = _guard("stdout")
    _guard("stderr")
    try:
        yield
    except SystemExit as ending:
        if output is None:
            raise
        sys.stdout.flush()
        if output.error is None:
            raise
        say(
            f"Error: cannot print to stdout ({output.error.strerror}). Only the printing is lost: "
            "any files that the command wrote are whole."
        )
        raise SystemExit(ending.code or BAD_INPUT) from None
