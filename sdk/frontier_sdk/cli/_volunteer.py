"""The commands of whoever lends a machine.

`run` soon replaces its process, so what only another command needs is imported by that command.
"""

from __future__ import annotations

import json
import os
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from frontier.disk import make_private_folder
from frontier.text import inert
from frontier.wire.invite import BadInvite, Invite
from frontier_provider.bulletin import Bulletin
from frontier_provider.idle.policy import PAUSED
from frontier_provider.settings import default_data_dir, pause_file
from frontier_sdk import FrontierError
from frontier_sdk.cli import _provider_flags as flags
from frontier_sdk.cli import _volunteer_resident, _volunteer_status
from frontier_sdk.cli import _volunteer_settings as stored

_HEED_SECONDS = 5


class _RunByDefault(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not (args and args[0] in (*self.commands, "--help")):
            args = ["run", *args]
        return super().parse_args(ctx, args)


_commands = typer.Typer(
    cls=_RunByDefault,
    help="Lend this machine to a grid while it is idle.\n\n"
    "`frontier provider URL` joins one, and is short for `frontier provider run URL`.",
)

_Url = Annotated[
    str | None,
    typer.Argument(envvar="FRONTIER_URL", help="A provider's invite.", show_default="the last"),
]
_DataDir = Annotated[
    Path | None,
    typer.Option(help="For settings, spool and cache.", show_default="your user data directory"),
]
_Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def register(app: typer.Typer) -> None:
    app.add_typer(_commands, name="provider")


@_commands.command()
def run(
    context: typer.Context,
    url: _Url = None,
    data_dir: _DataDir = None,
    name: Annotated[
        str | None, flags.option(help="What the grid calls it.", default="the host name")
    ] = None,
    slots: Annotated[
        int | None, flags.option(help="Tasks at once.", default="all cores but one")
    ] = None,
    memory_mb: Annotated[
        int | None, flags.option(help="For all tasks together.", default="half the RAM")
    ] = None,
    tag: flags.Tag = None,
    runtime: flags.Runtime = None,
    trust: flags.Trust = None,
    cache_mb: flags.CacheMb = None,
    grace_seconds: flags.GraceSeconds = None,
    always: Annotated[bool, typer.Option("--always", help="Ignore the idle policy.")] = False,
    allow_programs: Annotated[
        bool | None,
        flags.option(
            "--allow-programs/--no-allow-programs",
            help="Also run scripts and native programs, in a wider sandbox.",
            default="no",
        ),
    ] = None,
) -> None:
    """Work in the foreground. Flags override provider.toml. Ctrl-C hands the work back."""
    folder = _folder(data_dir)
    settings = flags.checked(context.params)
    invite = _invite(url, folder)
    stored.write_template(folder)
    if trust and stored.remember_trust(path := stored.settings_file(folder), trust):
        print(inert(f"Saved as trusted_keys in {path}, for later starts too."), file=sys.stderr)
    _volunteer_resident.become(invite.url, str(folder), settings, always)


@_commands.command()
def install(url: _Url = None, data_dir: _DataDir = None) -> None:
    """Start now and at every login, as a user service with the settings of provider.toml."""
    from frontier_sdk.cli._volunteer_doctor import describe_trust
    from frontier_sdk.cli._volunteer_install import user_service

    folder = _folder(data_dir)
    invite, service = _invite(url, folder), user_service(folder)
    stored.write_template(folder)
    choices = stored.read_choices(stored.settings_file(folder))
    if not service.path.exists() and Bulletin(folder).read() is not None:
        raise FrontierError("A provider is running already. Stop it with Ctrl-C, then install.")
    # A volunteer who also submits tasks has a client's invite there.
    inherited = url == os.environ.get("FRONTIER_URL") and (folder / "invite").exists()
    if inherited and invite != stored.recall_invite(folder):
        raise FrontierError(
            "FRONTIER_URL is not the invite that this machine joined with. Unset it, or join with"
            " it first by running `frontier provider`."
        )
    stored.remember_invite(folder, invite)
    service.install()
    _say(f"Installed with {service.system}: {service.path}")
    if sys.platform != "linux":
        _say(f"Frontier's developers have not run it under {service.system}.")
    _say(f"It takes no flags of earlier runs, only the settings in {stored.settings_file(folder)}")
    _say(describe_trust(choices.get("trusted_keys", [])))
    _say("See what it does with `frontier provider status`.")


@_commands.command()
def uninstall(data_dir: _DataDir = None) -> None:
    """Hand the work back, and remove the user service."""
    from frontier_sdk.cli._volunteer_install import user_service

    folder = _folder(data_dir)
    if user_service(folder).uninstall():
        _say(f"Uninstalled. To forget the invite and the settings too, delete {folder}")
    else:
        _say("It is not installed.")


@_commands.command()
def status(data_dir: _DataDir = None, as_json: _Json = False) -> None:
    """Say what runs, for whom or why not, and what has been contributed."""
    _show(_volunteer_status.gather(_folder(data_dir)), _volunteer_status.describe, as_json)


@_commands.command()
def pause(data_dir: _DataDir = None, as_json: _Json = False) -> None:
    """Hand the work back and take no more until `resume`, even after a restart."""
    pause_file(make_private_folder(_folder(data_dir))).touch(0o600)
    _show_once_heeded(_folder(data_dir), as_json)


@_commands.command()
def resume(data_dir: _DataDir = None, as_json: _Json = False) -> None:
    """End a pause. The idle policy still holds."""
    pause_file(_folder(data_dir)).unlink(missing_ok=True)
    _show_once_heeded(_folder(data_dir), as_json)


@_commands.command()
def doctor(data_dir: _DataDir = None, as_json: _Json = False) -> None:
    """Try this machine's sandboxes, idle source and settings. Exits with 1 on a problem."""
    import asyncio

    from frontier_sdk.cli import _volunteer_doctor

    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        findings = runner.run(_volunteer_doctor.examine(_folder(data_dir)))
    _show(findings, _volunteer_doctor.describe, as_json)
    raise typer.Exit(1 if findings["problems"] else 0)


def _folder(data_dir: Path | None) -> Path:
    return (data_dir or default_data_dir()).absolute()


def _invite(url: str | None, folder: Path) -> Invite:
    if url is None:
        return stored.recall_invite(folder)
    try:
        return Invite.parse(url)
    except BadInvite as error:
        hint = " If that was a command, see `frontier provider --help`." if url.isalpha() else ""
        raise typer.BadParameter(f"{error}{hint}", param_hint="URL") from None


def _show_once_heeded(folder: Path, as_json: bool) -> None:
    deadline = time.monotonic() + _HEED_SECONDS
    while True:
        found = _volunteer_status.gather(folder)
        heeded = found["paused"] == (found["resting"] == PAUSED)
        if heeded or found["state"] == "stopped" or time.monotonic() > deadline:
            return _show(found, _volunteer_status.describe, as_json)
        time.sleep(0.1)


def _show(
    facts: dict[str, Any], describe: Callable[[dict[str, Any]], Iterable[str]], as_json: bool
) -> None:
    _say(json.dumps(facts, indent=2) if as_json else "\n".join(describe(facts)))


def _say(text: str) -> None:
    print(inert(text))
