"""A program as it travels: its files, and how it is to be run.

The format is the bytes `FRPG`, one byte of version, and then, in version 1, a msgpack list of the
fields of `Package` in their order, with `files` a list, sorted by path, of `[path, data,
executable]`. It has no times and no owners, so the same program always has the same digest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from frontier.task.envelope import BundleError, Envelope

ENTRY = "run.sh"
MAX_FILES = 10_000
MAX_PATTERNS = 1000
MAX_PATH_BYTES = 1024
MAX_NAME_BYTES = 255
MAX_DEPTH = 64
DEFAULT_SCRATCH_MB = 256
MAX_SCRATCH_MB = 1024 * 1024

_ENVELOPE = Envelope(b"FRPG", 1, "program package", "pass its data in the parameter files")


class File(NamedTuple):
    path: str
    data: bytes
    executable: bool = False


@dataclass(frozen=True, slots=True)
class Package:
    """Always valid: making one that is not raises `BundleError`."""

    files: Sequence[File] = ()
    executable: str | None = None
    """The absolute path of a program of the provider's, or None for `./run.sh`."""
    outputs: Sequence[str] = ()
    """Relative paths or globs, as are `checkpoint_files`."""
    checkpoint_exit_code: int | None = None
    checkpoint_files: Sequence[str] = ()
    fail_on_stderr: bool = False
    scratch_mb: int = DEFAULT_SCRATCH_MB

    def __post_init__(self) -> None:
        object.__setattr__(self, "files", _checked_files(self.files))
        for name in ("outputs", "checkpoint_files"):
            object.__setattr__(self, name, _checked_patterns(getattr(self, name), name))
        self._check_start()
        self._check_settings()

    def _check_start(self) -> None:
        if self.executable is None:
            if not any(file.path == ENTRY and file.executable for file in self.files):
                raise BundleError(f"the program has no executable {ENTRY} at its top")
        elif isinstance(self.executable, str) and self.executable.startswith("/"):
            check_path(self.executable[1:], "the system program")
        else:
            raise BundleError("name a system program by its absolute path, like '/bin/echo'")

    def _check_settings(self) -> None:
        if self.checkpoint_exit_code is not None and not _within(self.checkpoint_exit_code, 255):
            raise BundleError("checkpoint_exit_code must be a whole number from 1 to 255, or None")
        if self.checkpoint_files and self.checkpoint_exit_code is None:
            raise BundleError(
                "checkpoint_files are saved when the program exits with checkpoint_exit_code: "
                "give that too, such as 85"
            )
        if not isinstance(self.fail_on_stderr, bool):
            raise BundleError("fail_on_stderr must be True or False")
        if not _within(self.scratch_mb, MAX_SCRATCH_MB):
            raise BundleError(f"scratch_mb must be a whole number from 1 to {MAX_SCRATCH_MB}")

    def to_bytes(self) -> bytes:
        _ENVELOPE.check_size(sum(len(file.data) for file in self.files))
        fields = [
            self.files,
            self.executable,
            self.outputs,
            self.checkpoint_exit_code,
            self.checkpoint_files,
            self.fail_on_stderr,
            self.scratch_mb,
        ]
        return _ENVELOPE.wrap(fields)

    @classmethod
    def from_bytes(cls, code: bytes) -> Package:
        fields = _unpack(code)
        if not (isinstance(fields, list) and len(fields) == 7 and isinstance(fields[0], list)):
            raise _ENVELOPE.damaged()
        return cls(*fields)


def check_path(path: object, what: str = "the path") -> str:
    """Gives `path` back if it names something inside a folder, or raises `BundleError`."""
    if not isinstance(path, str):
        raise BundleError(f"{what} must be a string, not {type(path).__name__}")
    named = f"{what} {path[:100]!r}"
    try:
        encoded = path[: MAX_PATH_BYTES + 1].encode()
    except UnicodeEncodeError:
        raise BundleError(f"{named} is not valid UTF-8: rename it") from None
    parts = encoded.split(b"/")
    if (
        len(encoded) > MAX_PATH_BYTES
        or len(parts) > MAX_DEPTH
        or max(map(len, parts)) > MAX_NAME_BYTES
    ):
        raise BundleError(
            f"{named} is too long: the limits are {MAX_PATH_BYTES} bytes, {MAX_DEPTH} levels, "
            f"and {MAX_NAME_BYTES} bytes in each name"
        )
    if "\0" in path or "\\" in path or not {b"", b".", b".."}.isdisjoint(parts):
        raise BundleError(
            f"{named} must be relative, like 'data/input.txt', "
            "with no backslash, no NUL and no empty, '.' or '..' part"
        )
    return path


def _checked_files(rows: Sequence[object]) -> tuple[File, ...]:
    if len(rows) > MAX_FILES:
        raise BundleError(f"the program has over {MAX_FILES} files: leave some out")
    files: dict[str, File] = {}
    for row in rows:
        match row:
            case [str(path), bytes(data), bool(executable)]:
                if check_path(path) in files:
                    raise BundleError(f"the program holds {path[:100]!r} twice: keep one")
                files[path] = File(path, data, executable)
            case _:
                raise _ENVELOPE.damaged()
    for folder in files:
        while folder := folder.rpartition("/")[0]:
            if folder in files:
                raise BundleError(f"{folder[:100]!r} is a file and a folder: rename one")
    return tuple(files[path] for path in sorted(files))


def _checked_patterns(patterns: object, name: str) -> tuple[str, ...]:
    if not isinstance(patterns, list | tuple) or len(patterns) > MAX_PATTERNS:
        raise BundleError(f"{name} must be a list of at most {MAX_PATTERNS} paths or globs")
    return tuple(check_path(pattern, f"in {name}, the path") for pattern in patterns)


def _within(number: object, highest: int) -> bool:
    return type(number) is int and 1 <= number <= highest


def _unpack(code: bytes) -> object:
    """One byte makes a whole list, so lists are counted as they are made."""
    items = 0

    def counted(made: list[object]) -> list[object]:
        nonlocal items
        items += 1 + len(made)
        if items > 5 * (MAX_FILES + MAX_PATTERNS):
            raise ValueError("too many items")
        return made

    def no_map(_: object) -> None:
        raise ValueError("a package holds no map")

    return _ENVELOPE.unwrap(
        code, list_hook=counted, object_hook=no_map, max_array_len=MAX_FILES, max_map_len=0
    )
