"""What a volunteer has told their provider: the invite, `provider.toml`, and flags over both."""

from __future__ import annotations

import codecs
import dataclasses
import difflib
import json
import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from frontier.disk import make_private_folder, write_atomically
from frontier.wire.invite import BadInvite, Invite
from frontier_provider.idle.policy import Hours, Policy
from frontier_provider.settings import DEFAULT_CACHE_MB, DEFAULT_GRACE_SECONDS, RUNTIMES, Settings
from frontier_sdk import FrontierError

MAX_NAME_CHARS = 100
"""The server's limit. Importing it would load the server."""

_MAX_FILE_BYTES = 1 << 20
_WEEK_SECONDS = 7 * 24 * 3600
_NO_KEYS = re.compile(r"^[ \t]*trusted_keys[ \t]*=[ \t]*\[\s*\]", re.MULTILINE)

TEMPLATE = f"""\
# How Frontier may use this machine. Restart the provider after a change.
# `frontier provider doctor` checks this file, and flags override it.

# WHEN

# Work after this long without keyboard or mouse. 0 works beside you.
idle_seconds = {Policy.idle_seconds}

# Tasks freeze when you return. If you stay this long, they move to another machine.
stay_seconds = {Policy.stay_seconds}

# Freeze when other programs use more than this share of all cores. 100 never does.
max_other_cpu_percent = {Policy.max_other_cpu_percent}

# Work while unplugged.
on_battery = {str(Policy.on_battery).lower()}

# Work only at these local times, such as ["22:00-07:00", "12:00-13:00"]. Empty is any time.
hours = []

# HOW MUCH

# Tasks at once, a core each. Unless set: all cores but one.
# slots = 2

# Memory for all tasks together. Unless set: half the RAM.
# memory_mb = 4096

# Disk for fetched data.
cache_mb = {DEFAULT_CACHE_MB}

# Do no work while less than this is free on the disk.
keep_free_mb = {Policy.keep_free_mb}

# Time that a task has to save its state when it must leave.
grace_seconds = {DEFAULT_GRACE_SECONDS:g}

# FOR WHOM

# Run only code signed by one of these keys, each "ed25519:" and 64 hex digits.
# Empty runs whatever the server sends, sandboxed as always.
trusted_keys = []

# What the grid calls this machine. Unless set: its host name.
# name = "library-3"

# Labels that jobs can ask for.
tags = []

# The sandboxes to offer, as far as they work here.
# runtimes = ["process", "wasm"]

# Also run scripts and native programs. Their sandbox is wider: they can read and start the
# system's programs, but still reach no network, none of your files and no other process.
allow_programs = false
"""


def _number(least: int, most: int, whole: bool = True) -> Callable[[Any], float]:
    def check(value: Any) -> float:
        if type(value) not in ((int,) if whole else (int, float)) or not least <= value <= most:
            kind = "whole number" if whole else "number"
            raise ValueError(f"It must be a {kind} from {least} to {most}, with no quotes or unit.")
        return value  # type: ignore[no-any-return]

    return check


def _switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("It must be true or false, with no quotes.")
    return value


def _texts(value: Any) -> tuple[str, ...]:
    if not (isinstance(value, list) and all(isinstance(each, str) for each in value)):
        raise ValueError('It must be a list of quoted texts, like ["one", "two"].')
    return tuple(value)


def _name(value: Any) -> str:
    if not (isinstance(value, str) and 0 < len(value) <= MAX_NAME_CHARS and value.isprintable()):
        raise ValueError(f"It must be a text of 1 to {MAX_NAME_CHARS} printable characters.")
    return value


def _tags(value: Any) -> tuple[str, ...]:
    if tags := _texts(value):
        from frontier.scheduler.options import BadOption, check_tags  # It costs a megabyte.

        try:
            check_tags(tags)
        except BadOption as error:
            raise ValueError(str(error)) from None
    return tags


def _runtimes(value: Any) -> tuple[str, ...]:
    for each in _texts(value) or [""]:
        if each == "program":
            raise ValueError("Programs are offered by --allow-programs, or allow_programs = true.")
        if each not in RUNTIMES:
            raise ValueError(f"There is no runtime {each!r}. Choose {' or '.join(RUNTIMES)}.")
    return tuple(value)


def _keys(value: Any) -> tuple[str, ...]:
    if keys := _texts(value):
        from frontier.wire.signing import is_key_name  # It loads cryptography and protobuf.

        for number, each in enumerate(keys, 1):
            if not is_key_name(each):
                raise ValueError(f"Key {number} is not `ed25519:` and 64 lower-case hex digits.")
    return keys


CHECKS: Mapping[str, Callable[[Any], Any]] = {
    "idle_seconds": _number(0, _WEEK_SECONDS, whole=False),
    "stay_seconds": _number(0, _WEEK_SECONDS, whole=False),
    "max_other_cpu_percent": _number(1, 100, whole=False),
    "on_battery": _switch,
    "hours": lambda value: tuple(map(Hours.parse, _texts(value))),
    "slots": _number(1, 1024),
    "memory_mb": _number(1, 2**24),
    "cache_mb": _number(0, 2**40),
    "keep_free_mb": _number(0, 2**40),
    "grace_seconds": _number(0, 3600, whole=False),
    "trusted_keys": _keys,
    "name": _name,
    "tags": _tags,
    "runtimes": _runtimes,
    "allow_programs": _switch,
}
"""Each gives the setting's value, or raises `ValueError` with the mend."""


def settings_file(data_dir: Path) -> Path:
    return data_dir / "provider.toml"


def write_template(data_dir: Path) -> None:
    """Unless there is a file already."""
    path = settings_file(make_private_folder(data_dir))
    if not (path.exists() or path.is_symlink()):
        with suppress(OSError):  # It holds only defaults, so a full disk is no reason to stop.
            write_atomically(path, TEMPLATE.encode())


def read_choices(path: Path) -> dict[str, Any]:
    """Nothing is skipped, since a misspelt `trusted_keys` would otherwise trust everyone."""
    if not (path.exists() or path.is_symlink()):
        return {}
    text = _read_text(path)
    try:
        table = tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        raise FrontierError(
            f'{path}: {error}. A line reads like `slots = 2`, `name = "text"` or'
            " `on_battery = false`. Mend it, or delete the file to get the defaults."
        ) from None
    choices = {}
    for key, value in table.items():
        try:
            choices[key] = CHECKS[key](value) if key in CHECKS else _refuse_key(key)
        except ValueError as error:
            found = re.search(rf"^[ \t\[\"']*{re.escape(key)}\b", text, re.MULTILINE)
            line = text.count("\n", 0, found.start()) + 1 if found else 0
            where = f"{path}, line {line}" if line else path
            raise FrontierError(f"{where}: {key[:80]}: {error}") from None
    return choices


def remember_trust(path: Path, keys: list[str]) -> bool:
    """Unless the file lists some, for a later start with no flags would run anyone's code."""
    if read_choices(path).get("trusted_keys"):
        return False
    line, text = f"trusted_keys = {json.dumps(keys)}", _read_text(path) if path.exists() else ""
    text, found = _NO_KEYS.subn(line, text)
    try:
        text = text if found else f"{line}\n{text}"
        tomllib.loads(text)
        write_atomically(path.resolve(), text.encode())
    except (OSError, ValueError):
        raise FrontierError(
            f"Cannot save --trust in {path}, and a later start would run anyone's code."
            f" Put this there yourself: {line}"
        ) from None
    return True


def _refuse_key(key: str) -> NoReturn:
    if close := difflib.get_close_matches(key.lower()[:80], CHECKS, 1):
        raise ValueError(f"There is no such setting. Did you mean {close[0]}?")
    raise ValueError(f"There is no such setting. The settings are {', '.join(CHECKS)}.")


def _read_text(path: Path) -> str:
    with open(path, "rb") as file:
        data = file.read(_MAX_FILE_BYTES + 1)
    if len(data) > _MAX_FILE_BYTES:
        raise FrontierError(f"{path} is over 1 MiB. Delete it to get the defaults.")
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return re.sub(r"\r+\n?", "\n", data.decode(encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise FrontierError(f"{path}, line {line}: This is not UTF-8. Save it as UTF-8.") from None


def make_settings(
    invite: Invite, data_dir: Path, choices: Mapping[str, Any], always: bool
) -> Settings:
    of_policy = {field.name for field in dataclasses.fields(Policy)}
    policy = Policy(**{key: value for key, value in choices.items() if key in of_policy})
    rest = {key: value for key, value in choices.items() if key not in of_policy}
    return Settings(invite, data_dir, policy=policy, always=always, **rest)


def remember_invite(data_dir: Path, invite: Invite) -> None:
    path, line = make_private_folder(data_dir) / "invite", f"{invite.url}\n".encode()
    if not (path.exists() and path.read_bytes() == line):
        write_atomically(path, line)


def recall_invite(data_dir: Path) -> Invite:
    path = data_dir / "invite"
    try:
        return Invite.parse(_read_text(path))
    except FileNotFoundError:
        raise FrontierError(
            "This machine has joined no grid yet. Give an invite: frontier provider 'frontier://…'"
        ) from None
    except BadInvite:
        raise FrontierError(f"{path} is damaged. Give the invite again.") from None
