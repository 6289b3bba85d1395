"""One pilot: what the batch system runs, as `python -m … FOLDER NUMBER`."""

from __future__ import annotations

import asyncio
import logging
import signal
import socket
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from frontier.disk import clear_away
from frontier.wire.invite import Invite
from frontier_provider.app import provide
from frontier_provider.sandbox.contract import SandboxUnavailable
from frontier_provider.settings import Settings
from frontier_provider.shift import Shift
from frontier_provider.uplink import Rejected
from frontier_sdk.cli import _volunteer_settings as stored
from frontier_sdk.cli._pilot.papers import Orders, Papers, Report
from frontier_sdk.cli._service import log_to_stderr

_UPLOAD_SHARE = 0.8
"""Of the margin that the grace leaves. The rest is for clearing up."""

_log = logging.getLogger(__name__)


def _settings(orders: Orders, papers: Papers, number: int, data_dir: Path) -> Settings:
    choices = {key: stored.CHECKS[key](value) for key, value in orders.flags.items()}
    suffix = f"-pilot-{number}"
    name = choices.get("name", socket.gethostname())[: stored.MAX_NAME_CHARS - len(suffix)]
    settings = stored.make_settings(Invite.parse(orders.url), data_dir, choices, always=True)
    return replace(
        settings,
        name=name + suffix,
        upload_seconds=(orders.margin_seconds - settings.grace_seconds) * _UPLOAD_SHARE,
        private_folders=(papers.folder,),
    )


def _shift(orders: Orders) -> Shift:
    """The allocation began before Python did, and imports from a shared disk can be slow."""
    # The kernel gives a process's start in whole seconds of the boot time, so this errs early.
    age = max(0.0, time.time() - psutil.Process().create_time())
    left = orders.wall_seconds - orders.margin_seconds - age
    return Shift(time.monotonic() + left, orders.idle_seconds)


async def _work(orders: Orders, papers: Papers, number: int) -> Report:
    stop, shift = asyncio.Event(), _shift(orders)
    # Batch systems send several of these, and a second must not cut the hand-back short.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2"):
        asyncio.get_running_loop().add_signal_handler(signal.Signals[name], stop.set)
    report = Report(time.time())
    try:
        data_dir = Path(tempfile.mkdtemp(prefix="frontier-pilot-", dir=orders.scratch))
    except OSError as error:
        where = f"{orders.scratch or 'the temporary folder'} on {socket.gethostname()}"
        return replace(report, error=f"Cannot use {where}: {error.strerror}. Give a --scratch.")
    try:
        papers.file_report(number, replace(report, data_dir=str(data_dir)))
        await provide(_settings(orders, papers, number, data_dir), stop, lambda: None, shift)
    except (OSError, Rejected, SandboxUnavailable) as error:
        _log.error("%s", error)
        return replace(report, error=str(error), hopeless=isinstance(error, Rejected))
    finally:
        clear_away(data_dir)
    return replace(
        report,
        reason=shift.reason,
        runs=shift.runs,
        interrupted=shift.running,
        error=shift.complaint,
    )


def main() -> None:
    papers, number = Papers(Path(sys.argv[1])), int(sys.argv[2])
    log_to_stderr()
    try:
        orders = papers.orders()
    except OSError as error:
        sys.exit(f"Cannot read the orders in {papers.folder}: {error.strerror}.")
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        report = runner.run(_work(orders, papers, number))
        with suppress(FileNotFoundError):  # The keeper has left.
            papers.file_report(number, replace(report, ended_at=time.time()))
    sys.exit(0 if report.reason else 1)


if __name__ == "__main__":
    main()
