"""Calls one workflow, and turns how it ends into output and an exit code."""

import json
import signal
import threading
from collections.abc import Callable
from typing import Any, NoReturn

import typer

from telecli.cli.logs import logging_to_stderr, say
from telecli.errors import InputError, NotConvergedError

BAD_INPUT, NOT_CONVERGED = 2, 3


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which batch systems send first, unwinds like Ctrl-C."""


def _terminate(number: int, frame: Any) -> None:
    raise _Terminated


def run(workflow: Callable[[], Any], *, quiet: bool, as_json: bool) -> None:
    def fail(text: str, code: int) -> NoReturn:
        say(f"Error: {text}")
        if as_json:
            print(json.dumps({"error": text, "exit_code": code}))
        raise typer.Exit(code)

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _terminate)
    try:
        with logging_to_stderr(quiet=quiet):
            result = workflow()
    except InputError as error:
        fail(str(error), BAD_INPUT)
    except NotConvergedError as error:
        fail(str(error), NOT_CONVERGED)
    except KeyboardInterrupt as stop:
        number = signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT
        fail("stopped. Finished work is kept, and the same command resumes.", 128 + number)

    from telecli.cli import terminal

    (terminal.print_json if as_json else terminal.print_result)(result)
    if not result.converged:
        for section in result.sections:
            if section["failure"]:
                say(f"Not converged ({section['title']}): {section['failure']}")
        raise typer.Exit(NOT_CONVERGED)
