"""The command of whoever lends a machine."""

from __future__ import annotations

import asyncio
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from frontier.scheduler.options import BadOption, check_tags
from frontier.server.work_messages import MAX_NAME_CHARS
from frontier.wire.invite import BadInvite, Invite
from frontier.wire.signing import is_key_name
from frontier_provider.app import provide
from frontier_provider.settings import DEFAULT_CACHE_MB, DEFAULT_GRACE_SECONDS, RUNTIMES, Settings
from frontier_sdk.cli._service import run_until_signalled


def provider(
    url: Annotated[str, typer.Argument(envvar="FRONTIER_URL", help="A provider's invite.")],
    data_dir: Annotated[
        Path | None,
        typer.Option(help="For the spool and the cache.", show_default="your user data directory"),
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="What the grid calls it.", show_default="the host name")
    ] = None,
    slots: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Tasks at once.", show_default="the cores")
    ] = None,
    memory_mb: Annotated[
        int | None,
        typer.Option(min=1, max=2**24, help="For all tasks together.", show_default="half the RAM"),
    ] = None,
    tag: Annotated[
        list[str] | None, typer.Option(help="A label that jobs can ask for. May be repeated.")
    ] = None,
    runtime: Annotated[
        list[str] | None,
        typer.Option(
            help="Offer only this runtime: process or wasm. May be repeated.",
            show_default="all that work",
        ),
    ] = None,
    cache_mb: Annotated[int, typer.Option(min=0, help="Disk for fetched data.")] = DEFAULT_CACHE_MB,
    grace_seconds: Annotated[
        float, typer.Option(min=0, max=3600, help="Time for a task to stop before it is killed.")
    ] = DEFAULT_GRACE_SECONDS,
    always: Annotated[bool, typer.Option("--always", help="Ignore the idle policy.")] = False,
    trust: Annotated[
        list[str] | None, typer.Option(help="Run only code that this key signed. May be repeated.")
    ] = None,
) -> None:
    """Lend this machine to a grid. SIGTERM or Ctrl-C hands its work back."""
    try:
        invite = Invite.parse(url)
    except BadInvite as error:
        raise typer.BadParameter(str(error), param_hint="URL") from None
    if name is not None and not (0 < len(name) <= MAX_NAME_CHARS and name.isprintable()):
        message = f"It must be 1 to {MAX_NAME_CHARS} printable characters."
        raise typer.BadParameter(message, param_hint="--name")
    try:
        check_tags(tag or ())
    except BadOption as error:
        raise typer.BadParameter(str(error), param_hint="--tag") from None
    for each in runtime or ():
        if each not in RUNTIMES:
            message = f"There is no runtime {each!r}. Choose {' or '.join(RUNTIMES)}."
            raise typer.BadParameter(message, param_hint="--runtime")
    if not all(map(is_key_name, trust or ())):
        raise typer.BadParameter("A key is `ed25519:` and 64 hex digits.", param_hint="--trust")
    if math.isnan(grace_seconds):
        raise typer.BadParameter("It must be a number.", param_hint="--grace-seconds")
    chosen: dict[str, Any] = {
        "data_dir": data_dir and data_dir.absolute(),
        "name": name,
        "slots": slots,
        "memory_mb": memory_mb,
        "tags": tuple(tag or ()),
        "runtimes": tuple(runtime or RUNTIMES),
        "cache_mb": cache_mb,
        "grace_seconds": grace_seconds,
        "always": always,
        "trusted_keys": tuple(trust or ()),
    }
    settings = Settings(invite, **{key: each for key, each in chosen.items() if each is not None})
    run_until_signalled(
        lambda stop: provide(settings, stop, on_joined=lambda: None), asyncio.SelectorEventLoop
    )


def register(app: typer.Typer) -> None:
    app.command()(provider)
