"""Calls one workflow, and turns how it ends into output and an exit code."""

import json
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import typer

from telecli.cli.logs import logging_to_stderr, say
from telecli.errors import InputError, NotConvergedError

BAD_INPUT, NOT_CONVERGED = 2, 3


@contextmanager
def _stopping_on_signals() -> Iterator[list[int]]:
    """Ctrl-C, and the SIGTERM that batch systems send, unwind alike. Yields those received."""
    received: list[int] = []

    def stop(number: int, frame: Any) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def send_again(ignored: Any) -> None:
        # Python drops an exception raised in a garbage collection callback, and JAX has one.
        if received and ignored.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, os.kill, (os.getpid(), received[-1])).start()
        else:
            usual_hook(ignored)

    usual_hook, sys.unraisablehook = sys.unraisablehook, send_again
    takes_signals = threading.current_thread() is threading.main_thread()
    numbers = [signal.SIGINT, signal.SIGTERM] if takes_signals else []
    usual = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield received
    finally:
        sys.unraisablehook = usual_hook
        for number, handler in usual.items():
            signal.signal(number, handler)


def run(workflow: Callable[[], Any], *, quiet: bool, as_json: bool) -> None:
    def fail(text: str, code: int) -> NoReturn:
        say(f"Error: {text}")
        if as_json:
            print(json.dumps({"error": text, "exit_code": code}))
        raise typer.Exit(code)

    with _stopping_on_signals() as signals:
        try:
            with logging_to_stderr(quiet=quiet):
                result = workflow()
        except BaseException as error:
            if signals:  # libraries may have turned the interrupt into an error of their own
                fail(
                    "stopped. Finished work is kept, and the same command resumes.",
                    128 + signals[0],
                )
            if isinstance(error, InputError | NotConvergedError):
                fail(str(error), BAD_INPUT if isinstance(error, InputError) else NOT_CONVERGED)
            if isinstance(error, MemoryError):
                fail(
                    "out of memory. Finished work is kept. Give the job more memory, or a higher "
                    "`ulimit -v`, and run the same command again.",
                    BAD_INPUT,
                )
            raise

    if as_json:
        from telecli.cli.as_json import print_json as show
    else:
        from telecli.cli.terminal import print_result as show
    show(result)
    if not result.converged:
        for section in result.sections:
            if section["failure"]:
                say(f"Not converged ({section['title']}): {section['failure']}")
        raise typer.Exit(NOT_CONVERGED)
