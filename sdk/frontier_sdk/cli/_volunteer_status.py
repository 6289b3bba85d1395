"""What a provider is doing and what it has given, whether or not it runs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from frontier_provider.bulletin import Bulletin
from frontier_provider.contributions import Contributions
from frontier_provider.settings import pause_file
from frontier_sdk import FrontierError
from frontier_sdk.cli._volunteer_settings import recall_invite, settings_file


def gather(data_dir: Path) -> dict[str, Any]:
    news = Bulletin(data_dir).read()
    status: dict[str, Any] = {
        "state": "stopped" if news is None else "starting",
        "paused": pause_file(data_dir).exists(),
        "name": None,
        "server": None,
        "connected": False,
        "trouble": "",
        "resting": "",
        "idle_source": None,
        "tasks": [],
        "settings_file": str(settings_file(data_dir)),
    }
    if news:
        state = "resting" if news["resting"] else "working" if news["tasks"] else "waiting"
        return status | news | {"state": state}
    with suppress(FrontierError):
        status["server"] = str(recall_invite(data_dir).address)
    return status | {"contributed": Contributions(data_dir).as_json()}


def describe(status: dict[str, Any]) -> Iterator[str]:
    yield _headline(status)
    for task in status["tasks"]:
        progress = f"{task['progress'] / task['total']:.0%}" if task["total"] else ""
        details = filter(None, [progress, "frozen" if task["frozen"] else "running"])
        yield f"  {_one_line(task['job'])} for {_one_line(task['owner'])}: {', '.join(details)}"
    if status["paused"]:
        yield "It stays paused until `frontier provider resume`."
    if status["name"] and status["connected"]:
        yield f"Grid: {status['server']}, connected as {status['name']}."
    elif status["server"]:
        yield f"Grid: {status['server']}, not connected. {_one_line(status['trouble'])}".strip()
    if status["idle_source"]:
        yield f"Idle source: {status['idle_source']}."
    yield "Contributed:" if status["contributed"] else "Contributed: nothing yet."
    for owner, given in sorted(status["contributed"].items()):
        tasks = f"{given['tasks']:,} task{'' if given['tasks'] == 1 else 's'} completed"
        yield f"  {_one_line(owner)}: {tasks}, {_duration(given['cpu_seconds'])} of CPU"
    if Path(status["settings_file"]).exists():
        yield f"Settings: {status['settings_file']}"


def _headline(status: dict[str, Any]) -> str:
    match status["state"]:
        case "stopped" if status["server"]:
            return "Not running. Start it with `frontier provider` or `frontier provider install`."
        case "stopped":
            return "Not running. Join a grid with `frontier provider 'frontier://…'`."
        case "resting":
            return f"Resting: {status['resting']}."
        case "waiting":
            return "Waiting for work." if status["connected"] else "Waiting for the server."
    return f"{status['state'].capitalize()}."


def _one_line(text: str) -> str:
    """A stranger's text must not pass for a line of ours."""
    return " ".join(text.split())


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
