"""The parameters of a command-line program: `args`, `env`, `stdin` and `files`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from frontier.task.limits import MIB
from frontier.task.values import DataElementID

STANDARD = ("args", "env", "stdin", "files")
RESERVED_PREFIX = "frontier."
"""Checkpoints keep their own state under such names, and providers add such exports."""

MAX_ARGUMENT_BYTES = MIB
"""For `args`, and again for `env`."""
MAX_PATH_BYTES = 4096
MAX_NAME_BYTES = 255


def check_parameters(parameters: Mapping[str, Any], *, extra_allowed: bool) -> None:
    """Raises `ValueError`, naming the parameter and the mend."""
    for name in parameters:
        if name in STANDARD:
            continue
        if not extra_allowed or not isinstance(name, str):
            raise ValueError(
                f"unknown parameter {_show(name)}: this program takes args, env, stdin and files"
            )
        if name.startswith(RESERVED_PREFIX):
            raise ValueError(f"rename parameter {_show(name)}: {RESERVED_PREFIX}* is reserved")
    _check_args(parameters.get("args", []))
    _check_env(parameters.get("env", {}))
    _check_content(parameters.get("stdin", b""), "stdin")
    _check_files(parameters.get("files", {}))


def _check_args(args: Any) -> None:
    if not isinstance(args, list | tuple):
        raise ValueError(f"args must be a list of strings, not {type(args).__name__}")
    _check_size(sum(_c_size(arg, f"args[{i}]") for i, arg in enumerate(args)), "args")


def _check_env(env: Any) -> None:
    if not isinstance(env, Mapping):
        raise ValueError(f"env must be a dict of strings, not {type(env).__name__}")
    size = 0
    for name, value in env.items():
        size += _c_size(name, "a name in env") + _c_size(value, f"env[{_show(name)}]")
        if not name or "=" in name:
            raise ValueError(f"a name in env must not be empty or hold '=': rename {_show(name)}")
    _check_size(size, "env")


def _check_files(files: Any) -> None:
    if not isinstance(files, Mapping):
        raise ValueError(f"files must be a dict of path to content, not {type(files).__name__}")
    for path, content in files.items():
        too_long = _c_size(path, "a path in files") > MAX_PATH_BYTES
        parts = path.split("/")
        if too_long or any(len(part.encode()) > MAX_NAME_BYTES for part in parts):
            raise ValueError(
                f"shorten the path {_show(path)} in files: it must be under {MAX_PATH_BYTES} "
                f"bytes, with at most {MAX_NAME_BYTES} in each name"
            )
        if "\\" in path or not {"", ".", ".."}.isdisjoint(parts):
            raise ValueError(
                f"the path {_show(path)} in files must be relative, like 'data/input.txt', "
                "with no backslash and no empty, '.' or '..' part"
            )
        folder = path
        while folder := folder.rpartition("/")[0]:
            if folder in files:
                raise ValueError(f"{_show(folder)} in files is a file and a folder: rename one")
        _check_content(content, f"files[{_show(path)}]")


def _check_content(content: Any, what: str) -> None:
    if not isinstance(content, bytes | bytearray | str | DataElementID):
        raise ValueError(
            f"{what} must be bytes, a string, a Path or a DataElementID, "
            f"not {type(content).__name__}"
        )


def _c_size(text: Any, what: str) -> int:
    if not isinstance(text, str):
        raise ValueError(f"{what} must be a string, not {type(text).__name__}: convert it")
    if "\0" in text:
        raise ValueError(f"{what} holds a NUL character, which would end it: remove that")
    try:
        return len(text.encode()) + 1
    except UnicodeEncodeError:
        raise ValueError(f"{what} is not valid Unicode: remove its lone surrogates") from None


def _check_size(size: int, what: str) -> None:
    if size > MAX_ARGUMENT_BYTES:
        raise ValueError(
            f"{what} is larger than {MAX_ARGUMENT_BYTES // MIB} MiB: pass the data in files"
        )


def _show(name: object) -> str:
    return repr(name[:100] if isinstance(name, str) else name)
