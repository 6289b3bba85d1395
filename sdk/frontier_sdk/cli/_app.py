"""The command tree, and how it ends: a plain message and an exit code, never a traceback."""

from __future__ import annotations

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from frontier.store.database import StoreError
from frontier.text import inert
from frontier_provider.sandbox.contract import SandboxUnavailable
from frontier_provider.uplink import Rejected
from frontier_sdk import FrontierError
from frontier_sdk.cli import _demo, _operator, _volunteer

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(version("frontier-grid"))
        raise typer.Exit


@app.callback()
def frontier(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Run Python tasks on volunteers' machines."""


for command in (_demo.demo, _operator.server, _operator.invite, _operator.revoke):
    app.command()(command)
_volunteer.register(app)


def run() -> None:
    try:
        app(prog_name="frontier")
    except (FrontierError, OSError, Rejected, SandboxUnavailable, StoreError) as error:
        sys.exit(f"frontier: {inert(_describe(error))}")


def _describe(error: Exception) -> str:
    if not (isinstance(error, OSError) and error.filename):
        return str(error)
    # The only files that these commands touch are those of a data directory.
    cause = "It is not a folder" if isinstance(error, FileExistsError) else error.strerror
    return f"Cannot use {error.filename}: {cause}. Mend that, or give another --data-dir."
