"""The flags with which `frontier provider` and `frontier pilot` override a provider's settings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from frontier_sdk.cli._volunteer_settings import CHECKS

_PANEL = "Provider settings"

_SETTING_OF = {
    "name": "name",
    "slots": "slots",
    "memory_mb": "memory_mb",
    "tag": "tags",
    "runtime": "runtimes",
    "trust": "trusted_keys",
    "cache_mb": "cache_mb",
    "grace_seconds": "grace_seconds",
    "allow_programs": "allow_programs",
}


def option(*names: str, help: str, default: str | bool = True, metavar: str | None = None) -> Any:
    return typer.Option(
        *names, help=help, show_default=default, metavar=metavar, rich_help_panel=_PANEL
    )


Tag = Annotated[
    list[str] | None, option(help="A label that jobs can ask for. May be repeated.", metavar="TEXT")
]
Runtime = Annotated[
    list[str] | None,
    option(
        help="Offer only this runtime: process or wasm. May be repeated.",
        default="all that work",
        metavar="NAME",
    ),
]
Trust = Annotated[
    list[str] | None,
    option(help="Run only code that this key signed. May be repeated.", metavar="KEY"),
]
CacheMb = Annotated[int | None, option(help="Disk for fetched data.")]
GraceSeconds = Annotated[float | None, option(help="Time for a task to stop before it is killed.")]


def checked(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a command's parameters give, by their keys in `provider.toml`."""
    settings = {}
    for parameter, key in _SETTING_OF.items():
        value = parameters[parameter]
        if isinstance(value, tuple | list):
            value = list(value) or None
        if value is None:
            continue
        try:
            CHECKS[key](value)
        except ValueError as error:
            flag = f"--{parameter.replace('_', '-')}"
            raise typer.BadParameter(str(error), param_hint=flag) from None
        settings[key] = value
    return settings
