"""The part of `frontier provider` that stays in memory.

Parsing the command line leaves over 10 MB of libraries behind. On Linux the process therefore
replaces itself with this module, which also takes the invite out of the process list.
"""

from __future__ import annotations

import asyncio
import json
import logging
import os
import sys
from pathlib import Path
from typing import Any

from frontier.wire.invite import Invite
from frontier_provider.settings import Settings
from frontier_sdk.cli import _volunteer_settings as stored
from frontier_sdk.cli._service import run_until_signalled

_log = logging.getLogger(__name__)


def become(url: str, data_dir: str, flags: dict[str, Any], always: bool) -> None:
    if sys.platform == "linux":
        with open(os.memfd_create("orders", flags=0), "w+") as orders:
            json.dump([url, data_dir, flags, always], orders)
            orders.seek(0)
            os.execv(sys.executable, [sys.executable, "-P", "-m", __name__, str(orders.fileno())])
    else:
        _serve(settle(url, data_dir, flags, always))


def settle(url: str, data_dir: str, flags: dict[str, Any], always: bool) -> Settings:
    folder = Path(data_dir)
    stored.write_template(folder)
    choices = stored.read_choices(stored.settings_file(folder))
    choices |= {key: stored.CHECKS[key](value) for key, value in flags.items()}
    return stored.make_settings(Invite.parse(url), folder, choices, always)


def _serve(settings: Settings) -> None:
    from frontier_provider.app import provide  # Not before the process has been replaced.

    def on_joined() -> None:
        try:  # Only now, so that a mistyped invite does not displace a good one.
            stored.remember_invite(settings.data_dir, settings.invite)
        except OSError as error:
            _log.warning("Cannot remember the invite: %s.", error.strerror)

    run_until_signalled(lambda stop: provide(settings, stop, on_joined), asyncio.SelectorEventLoop)


def main() -> None:
    with open(int(sys.argv[1])) as file:
        orders = json.load(file)
    try:
        _serve(settle(*orders))
    except (Exception, KeyboardInterrupt) as error:
        _end_plainly(error)
    # All is saved and closed, and to take the interpreter apart would only keep the owner waiting.
    os._exit(0)


def _end_plainly(error: BaseException) -> None:
    import typer

    from frontier_sdk.cli._exits import plain_endings

    try:
        with plain_endings():
            raise error
    except typer.Exit as ending:
        sys.exit(int(ending.exit_code))


if __name__ == "__main__":
    main()
