"""How a command ends: a plain message and an exit code, never a traceback."""

from __future__ import annotations

import enum
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import typer

from frontier.text import inert


class Exit(enum.IntEnum):
    OK = 0
    ERROR = 1
    BAD_INPUT = 2
    TASK_FAILED = 3
    UNFINISHED = 4
    NOT_FOUND = 5
    DENIED = 6
    UNAVAILABLE = 7
    INTERRUPTED = 130
    CLOSED_PIPE = 141


# By name, since to import them all would load the server, the provider and the SDK.
_EXPECTED = {
    "InvalidSpec": Exit.BAD_INPUT,
    "NotFound": Exit.NOT_FOUND,
    "AccessDenied": Exit.DENIED,
    "ServerUnavailable": Exit.UNAVAILABLE,
    **dict.fromkeys(
        ("FrontierError", "OSError", "Rejected", "SandboxUnavailable", "StoreError"), Exit.ERROR
    ),
}


@contextmanager
def plain_endings() -> Iterator[None]:
    try:
        try:
            yield
        finally:
            if sys.stdout:  # There is none under pythonw, or when it was closed.
                sys.stdout.flush()
    except BrokenPipeError:
        with suppress(AttributeError, OSError):  # Or Python would complain as it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit(Exit.CLOSED_PIPE) from None
    except KeyboardInterrupt as interrupt:
        for note in getattr(interrupt, "__notes__", ()):
            print(inert(note), file=sys.stderr)
        raise typer.Exit(Exit.INTERRUPTED) from None
    except Exception as error:
        known = [kind.__name__ for kind in type(error).__mro__ if kind.__name__ in _EXPECTED]
        if not known:
            raise
        message = "\n".join([_describe(error), *getattr(error, "__notes__", ())])
        print(f"frontier: {inert(message)}", file=sys.stderr)
        raise typer.Exit(_EXPECTED[known[0]]) from None


def _describe(error: Exception) -> str:
    if not (isinstance(error, OSError) and error.strerror):
        return str(error)
    if not error.filename:
        return f"{error.strerror}."
    # Commands explain the files that a user names. What is left is those of a data directory.
    cause = "It is not a folder" if isinstance(error, FileExistsError) else error.strerror
    return f"Cannot use {error.filename}: {cause}. Mend that, or give another --data-dir."
