"""Trying this machine's sandboxes and sensors for real, as a provider does when it starts."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from frontier_provider.idle.desktop import Desktop
from frontier_provider.idle.load import LoadMeter, on_battery
from frontier_provider.sandbox.contract import SandboxUnavailable
from frontier_provider.settings import RUNTIMES
from frontier_sdk import FrontierError
from frontier_sdk.cli._volunteer_settings import read_choices, settings_file


async def examine(data_dir: Path) -> dict[str, Any]:
    from frontier_provider.app import try_sandboxes  # The other commands need no gRPC.

    problems, choices = [], {}
    try:
        choices = read_choices(settings_file(data_dir))
    except FrontierError as error:
        problems.append(str(error))
    trusted_keys = None if problems else list(choices.get("trusted_keys", ()))
    meter, desktop = LoadMeter(), Desktop()
    try:
        reading = await desktop.read()
    finally:
        desktop.close()
    if reading.idle_seconds is None and choices.get("idle_seconds") != 0:
        problems.append(
            "The idle time is unknown, so no work would be done. Run this from the desktop's own"
            " session (X11 needs libXss, and Wayland needs GNOME or swayidle), or set"
            " idle_seconds = 0 and rely on the CPU load."
        )
    allow_programs = choices.get("allow_programs", False)
    with tempfile.TemporaryDirectory() as folder:  # A running provider has the usual one.
        opened = await try_sandboxes(
            Path(folder), choices.get("runtimes", RUNTIMES), allow_programs
        )
    runtimes = {
        name: {"works": False, "why_not": str(each), "protections": {}}
        if isinstance(each, SandboxUnavailable)
        else {"works": True, "why_not": "", "protections": dict(each.protections)}
        for name, each in opened.items()
    }
    if not any(each["works"] for each in runtimes.values()):
        problems.append("No runtime works here, so the provider would not start.")
    return {
        "runtimes": runtimes,
        "allow_programs": allow_programs,
        "idle_source": reading.describe(),
        "idle_seconds": None if reading.idle_seconds == math.inf else reading.idle_seconds,
        "other_cpu_percent": round(meter.percent(new_children=True)),
        "on_battery": on_battery(),
        "trusted_keys": trusted_keys,
        "problems": problems,
    }


def describe(findings: dict[str, Any]) -> Iterator[str]:
    for name, runtime in findings["runtimes"].items():
        yield f"Runtime {name}: {'works' if runtime['works'] else runtime['why_not']}."
        for protection, present in runtime["protections"].items():
            yield f"  {'yes' if present else 'NO '}  {protection}"
    if not findings["allow_programs"]:
        yield "Runtime program: off. To offer it, set allow_programs or pass --allow-programs."
    idle = findings["idle_seconds"]
    yield f"Idle source: {findings['idle_source']}{'' if idle is None else f', idle {idle:.0f} s'}."
    yield f"Other programs use {findings['other_cpu_percent']}% of the CPU."
    yield f"Power: {'battery' if findings['on_battery'] else 'mains'}."
    if findings["trusted_keys"] is not None:
        yield describe_trust(findings["trusted_keys"])
    yield from (f"Problem: {each}" for each in findings["problems"])
    if not findings["problems"]:
        yield "This machine is fit to work."


def describe_trust(keys: list[str]) -> str:
    if keys:
        return f"It runs only code signed by {', '.join(keys)}."
    return "It runs any code that the server sends, sandboxed: provider.toml has no trusted_keys."
