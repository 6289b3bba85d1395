"""Putting files in a scratch folder, and taking the declared ones out, while no program runs."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from frontier.task.limits import MAX_VALUE_BYTES, MIB


class Collected(NamedTuple):
    contents: dict[str, bytes]
    executable: list[str]


def place(root: str, name: str, chunks: Iterable[bytes], executable: bool = False) -> None:
    """`name` has been checked, and the folder holds no link yet."""
    path = os.path.join(root, name)
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(path, "wb") as file:
        file.writelines(chunks)
    os.chmod(path, 0o755 if executable else 0o644)


def is_declared(name: str, patterns: Sequence[str]) -> bool:
    """Whether a pattern matches the file, or a folder that it is in. `**` is any folders."""
    parts = name.split("/")
    for pattern in patterns:
        depths = {0}
        for piece in pattern.split("/"):
            if piece == "**":
                depths = set(range(min(depths), len(parts) + 1))
            else:
                depths = {
                    depth + 1
                    for depth in depths
                    if depth < len(parts)
                    and (parts[depth] == piece or fnmatchcase(parts[depth], piece))
                }
            if not depths:
                break
        else:
            return True
    return False


def collect(root: str, patterns: Sequence[str], what: str, pause: Callable[[], None]) -> Collected:
    """Regular files, and links to those within `root`. Raises `ValueError` if they cannot go."""
    paths, executable, size = {}, [], 0
    for name in _names(root) if patterns else ():
        pause()
        if not is_declared(name, patterns):
            continue
        if not (path := _file_within(root, name)):
            continue
        if name.encode(errors="replace").decode() != name or "\\" in name:
            raise ValueError(f"rename {name!a}: {what} need UTF-8 names with no backslash")
        facts = os.stat(path)
        size += facts.st_size
        if size >= MAX_VALUE_BYTES:
            raise ValueError(
                f"with {name!r}, the {what} pass the limit of {MAX_VALUE_BYTES // MIB} MiB: "
                "declare fewer, or compress them"
            )
        paths[name] = path
        if facts.st_mode & stat.S_IXUSR:
            executable.append(name)
    return Collected({name: _read(paths[name]) for name in sorted(paths)}, sorted(executable))


def _file_within(root: str, name: str) -> str | None:
    """The path, free of links, of the regular file that `name` leads to, if that is in `root`."""
    path = os.path.join(root, name)
    # The kernel goes first: it gives up on a long chain of links, where `realpath` would recurse.
    if not os.path.isfile(path):
        return None
    try:
        # Unless strict, it leaves links unresolved after a loop or a path that is too long.
        path = os.path.realpath(path, strict=True)
    except OSError:
        return None
    return path if path.startswith(root + "/") else None


def _names(root: str) -> Iterator[str]:
    folders = [""]
    while folders:
        folder = folders.pop()
        with os.scandir(os.path.join(root, folder)) as entries:
            for entry in entries:
                if entry.is_dir(follow_symlinks=False):
                    folders.append(f"{folder}{entry.name}/")
                else:
                    yield folder + entry.name


def _read(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()
