"""The command tree. A command's module is imported only when that command is run."""

from __future__ import annotations

import io
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from frontier_sdk.cli._exits import plain_endings

# The panels of the help. Each command has a summary, and a module with either `register(app)` or a
# function of the command's name.
_PANELS = {
    "Try it": {"demo": ("_demo", "See a task outlive its machine, on a local grid.")},
    "Run tasks": {
        "submit": ("_submit", "Submit a task, or a sweep of them."),
        "jobs": ("_inspect", "List your jobs."),
        "status": ("_inspect", "Show how a job or a task stands."),
        "watch": ("_watch", "Follow a job or a task to its end."),
        "results": ("_results", "Export results beside their parameters."),
        "logs": ("_inspect", "Show what a task has printed."),
        "history": ("_inspect", "List a task's attempts."),
        "migrate": ("_steer", "Move a task to another provider."),
        "cancel": ("_steer", "End jobs or tasks."),
        "remove": ("_steer", "Delete jobs or tasks, with their results."),
        "providers": ("_inspect", "List the connected providers."),
        "key": ("_keys", "Print the public key that signs your code."),
    },
    "Lend a machine": {
        "provider": ("_volunteer", "Lend this machine to a grid."),
        "pilot": ("_pilot.command", "Run providers as jobs of a batch system."),
    },
    "Run a grid": {
        "server": ("_operator", "Run a grid's server."),
        "invite": ("_operator", "Print a new invite URL."),
        "revoke": ("_operator", "Revoke invites."),
        "backup": ("_backup", "Copy a whole grid while it runs."),
        "restore": ("_backup", "Make a grid from a backup, in SQLite or PostgreSQL."),
        "dashboard": ("_dashboard", "Open the grid's dashboard, signed in."),
        "admin": ("_admin", "Steer a running grid: owners, drains, priorities and the task cap."),
    },
}
_MODULES = {name: module for panel in _PANELS.values() for name, (module, _) in panel.items()}


class _LazyGroup(TyperGroup):
    """Holds an entry for the help in place of each command, until that one is called for."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if (name := args[0]) in _MODULES:
            module = import_module(f"{__package__}.{_MODULES[name]}")
            loaded = typer.Typer(add_completion=False)
            if hasattr(module, "register"):
                module.register(loaded)
            else:
                loaded.command()(getattr(module, name))
            self.commands[name] = typer.main.get_group(loaded).commands[name]
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with plain_endings():
            return super().invoke(ctx)


app = typer.Typer(
    cls=_LazyGroup, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)

for _title, _panel in _PANELS.items():
    for _name, (_, _summary) in _panel.items():
        app.command(_name, help=_summary, rich_help_panel=_title)(lambda: None)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("frontier-grid"))
        raise typer.Exit


@app.callback()
def frontier(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Run Python tasks on volunteers' machines. For more, try `frontier COMMAND --help`."""


def run() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A stranger's name may not fit the locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="frontier")
