"""The flags of `frontier pilot`, all checked before anything is submitted."""

from __future__ import annotations

import json
import os
import re
import sys
import tempfile
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from frontier.extras import needs_extra
from frontier.wire.invite import BadInvite, Invite
from frontier_provider.settings import DEFAULT_GRACE_SECONDS, default_data_dir
from frontier_sdk import FrontierError
from frontier_sdk.cli import _provider_flags as flags
from frontier_sdk.cli._pilot.papers import Orders
from frontier_sdk.cli._pilot.plan import Executor, Plan

_SLOT_MB = 1024
_UPLOAD_SECONDS = 55
_YEAR_SECONDS = 365 * 24 * 3600
_CLOCK = re.compile(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", re.ASCII)
_UNITS = re.compile(r"(?:(\d{1,3})d)?(?:(\d{1,4})h)?(?:(\d{1,6})m)?(?:(\d{1,8})s)?", re.ASCII)
_PLAIN = re.compile(r"[\w@%+=:,./-]+", re.ASCII)
"""PSI/J puts quotes inside quotes around anything else, which changes or breaks the script."""

_JOB = "Each job"


def pilot(
    context: typer.Context,
    url: Annotated[str, typer.Argument(envvar="FRONTIER_URL", help="A provider's invite.")],
    executor: Annotated[Executor, typer.Option(help="The batch system.")],
    pilots: Annotated[int, typer.Option(min=1, max=1000, help="The most at once.")] = 1,
    total: Annotated[
        int | None, typer.Option(min=1, help="The most to submit in all.", show_default="no limit")
    ] = None,
    idle_seconds: Annotated[
        float, typer.Option(help="A pilot leaves after this long without work, or the server.")
    ] = 120,
    retries: Annotated[
        int, typer.Option(min=0, max=1000, help="How often in a row to replace one that fails.")
    ] = 4,
    work_dir: Annotated[
        Path | None,
        typer.Option(help="A folder that the nodes see too.", show_default="in your home"),
    ] = None,
    wall_time: Annotated[
        str, typer.Option(help="Such as 90m, 1d12h or 04:00:00.", rich_help_panel=_JOB)
    ] = "1h",
    margin_seconds: Annotated[
        float | None,
        typer.Option(
            help="Hand the work back this long before the wall time ends.",
            show_default=f"the grace and {_UPLOAD_SECONDS}",
            rich_help_panel=_JOB,
        ),
    ] = None,
    slots: Annotated[
        int, typer.Option(help="Cores, and so tasks at once.", rich_help_panel=_JOB)
    ] = 1,
    memory_mb: Annotated[
        int | None,
        typer.Option(
            help="For all its tasks.", show_default=f"{_SLOT_MB} a slot", rich_help_panel=_JOB
        ),
    ] = None,
    queue: Annotated[
        str | None, typer.Option(help="The queue or partition.", rich_help_panel=_JOB)
    ] = None,
    account: Annotated[str | None, typer.Option(help="To charge.", rich_help_panel=_JOB)] = None,
    attribute: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="An option of the batch system, such as qos=low. May be repeated.",
            rich_help_panel=_JOB,
        ),
    ] = None,
    scratch: Annotated[
        Path | None,
        typer.Option(
            help="Where on a node to keep data.", show_default="its TMPDIR", rich_help_panel=_JOB
        ),
    ] = None,
    name: Annotated[
        str | None, flags.option(help="The grid calls it NAME-pilot-N.", default="the host name")
    ] = None,
    tag: flags.Tag = None,
    runtime: flags.Runtime = None,
    trust: flags.Trust = None,
    cache_mb: flags.CacheMb = None,
    grace_seconds: flags.GraceSeconds = DEFAULT_GRACE_SECONDS,
    allow_programs: Annotated[
        bool, flags.option("--allow-programs", help="Also run scripts and programs.")
    ] = False,
) -> None:
    """Run providers as jobs of a batch system, one after another, until no work is left.

    Ctrl-C cancels the jobs, and those that run hand their work back.
    """
    try:
        invite = Invite.parse(url)
    except BadInvite as error:
        _refuse("URL", str(error))
    settings = {"memory_mb": slots * _SLOT_MB} | flags.checked(context.params)
    orders = Orders(
        invite.url,
        settings,
        _seconds(wall_time),
        settings["grace_seconds"] + _UPLOAD_SECONDS if margin_seconds is None else margin_seconds,
        idle_seconds,
        str(scratch.absolute()) if scratch else None,
    )
    folder = (work_dir or default_data_dir().with_name("pilots")).absolute()
    attributes = _attributes(attribute or [])
    plan = Plan(executor, pilots, total, retries, queue, account, attributes, str(folder))
    _check_times(orders, executor)
    _check_script_words(plan, executor)
    if sys.platform == "win32":
        raise FrontierError("Pilots are not for Windows. Run this on the cluster's login node.")
    if not find_spec("psij"):
        raise FrontierError(needs_extra("A pilot", "psij"))
    _become_keeper(plan, orders)


def _refuse(flag: str, why: str) -> NoReturn:
    raise typer.BadParameter(why, param_hint=flag) from None


def _seconds(text: str) -> int:
    """Batch systems disagree on what `10` and `10:30` mean, so those are refused."""
    if match := _CLOCK.fullmatch(text) or _UNITS.fullmatch(text):
        days, hours, minutes, seconds = (int(each or 0) for each in match.groups())
        if 0 < (total := ((days * 24 + hours) * 60 + minutes) * 60 + seconds) <= _YEAR_SECONDS:
            return total
    _refuse("--wall-time", "Write it like 90m, 1d12h, 04:00:00 or 2-00:00:00, up to a year.")


def _attributes(pairs: list[str]) -> dict[str, str]:
    attributes: dict[str, str] = {}
    for pair in pairs:
        name, _, value = pair.partition("=")
        if not (value and re.fullmatch(r"\w[\w-]*", name, re.ASCII)):
            _refuse("--attribute", "Write NAME=VALUE with no leading dashes, as in qos=low.")
        if name in attributes:
            _refuse("--attribute", f"{name} is given twice. Join its values in one.")
        if name in ("time", "W") or value.startswith("walltime="):
            _refuse("--attribute", "Give the time as --wall-time, so that pilots know of it.")
        attributes[name] = value
    return attributes


def _check_times(orders: Orders, executor: Executor) -> None:
    grace, margin = orders.flags["grace_seconds"], orders.margin_seconds
    if not 1 <= orders.idle_seconds <= _YEAR_SECONDS:
        _refuse("--idle-seconds", "It must be from 1 second to a year.")
    if not margin > grace:
        _refuse("--margin-seconds", f"It must cover the grace of {grace:g} s, and an upload.")
    if orders.wall_seconds <= margin:
        _refuse("--wall-time", f"It must be longer than --margin-seconds, which is {margin:g}.")
    if executor is Executor.LSF and orders.wall_seconds % 60:
        _refuse("--wall-time", "LSF counts in whole minutes.")


def _check_script_words(plan: Plan, executor: Executor) -> None:
    words = [("--queue", plan.queue), ("--account", plan.account)]
    words += [("--attribute", value) for value in plan.attributes.values()]
    if executor.takes_scripts:
        words.append(("--work-dir", plan.work_dir))
    for flag, word in words:
        if word is None:
            continue
        if not executor.takes_scripts:
            _refuse(flag, f"PSI/J's {executor} executor would ignore it. Leave it out.")
        if not _PLAIN.fullmatch(word):
            _refuse(flag, "PSI/J can pass only letters, digits and _@%+=:,./- to a batch system.")


def _become_keeper(plan: Plan, orders: Orders) -> None:
    """A new image has no invite in its command line, nor in the environment that jobs inherit."""
    environment = {k: v for k, v in os.environ.items() if "frontier://" not in v.lower()}
    with tempfile.TemporaryFile("w+") as file:
        json.dump([asdict(plan), asdict(orders)], file)
        file.seek(0)
        os.set_inheritable(file.fileno(), True)
        command = [sys.executable, "-P", "-m", f"{__package__}.keeper", str(file.fileno())]
        os.execve(sys.executable, command, environment)
