"""Gathering a program's files within the limits, and making its `run.sh` fit to start."""

from __future__ import annotations

import codecs
import os
import stat
from pathlib import Path
from typing import IO

from frontier.program.package import ENTRY, MAX_FILES, File, check_path
from frontier.task.limits import MAX_CODE_BYTES, MIB

TOO_LARGE = (
    f"it is over the limit of {MAX_CODE_BYTES // MIB} MiB: pass its data in the parameter files"
)
LEFT_OUT = frozenset({".git", ".hg", ".svn", "__pycache__", "__MACOSX", ".DS_Store"})
_MAX_ENTRIES = 2 * MAX_FILES
_ELF = b"\x7fELF"


class Contents:
    """Every method raises `ValueError` as soon as a limit is passed."""

    def __init__(self) -> None:
        self._files: dict[str, File] = {}
        self._entries = 0
        self._room = MAX_CODE_BYTES

    def admit(self, path: str) -> bool:
        """Count and check an entry of any kind. False if it is no part of the program."""
        self._entries += 1
        if self._entries > _MAX_ENTRIES:
            raise ValueError(f"it has over {_MAX_ENTRIES} files and folders: leave some out")
        if not path:  # An archive's own top folder.
            return False
        parts = check_path(path).split("/")
        # macOS keeps a file's attributes in an archive under its name with "._" in front.
        return LEFT_OUT.isdisjoint(parts) and not parts[-1].startswith("._")

    def add(self, path: str, stream: IO[bytes], size: int, mode: int) -> None:
        if path in self._files:
            raise ValueError(f"it holds {path[:100]!r} twice: keep one")
        if len(self._files) == MAX_FILES:
            raise ValueError(f"it has over {MAX_FILES} files: leave some out")
        if size > self._room:
            raise ValueError(TOO_LARGE)
        data = stream.read(max(size, 0))
        self._room -= len(data)
        # Windows and many zip tools keep no executable bit.
        executable = bool(mode & stat.S_IXUSR) or data.startswith((b"#!", _ELF))
        self._files[path] = File(path, data, executable)

    def program(self) -> list[File]:
        files = self._files
        if ENTRY not in files and len({path.partition("/")[0] for path in files}) == 1:
            inner = {path.partition("/")[2]: file for path, file in files.items()}
            if ENTRY in inner:
                files = {path: file._replace(path=path) for path, file in inner.items()}
        if ENTRY not in files:
            deeper = [path for path in sorted(files) if path.lower().split("/")[-1] == ENTRY]
            mend = f"move {deeper[0][:100]!r} there" if deeper else "add one that starts the work"
            raise ValueError(f"it has no {ENTRY} at its top: {mend}")
        return list({**files, ENTRY: entry(files[ENTRY].data)}.values())


def entry(data: bytes) -> File:
    """`run.sh` as Linux can start it, whichever editor saved it."""
    if data.startswith(_ELF):
        return File(ENTRY, data, True)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise ValueError("the script is saved as UTF-16 or UTF-32: save it as UTF-8")
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data or data.isspace():
        raise ValueError("the script is empty")
    first_line = data[:4096].partition(b"\n")[0]
    # Any other script is left as it is: it may carry a binary payload after its last line.
    if b"\r" in first_line and b"\0" not in data:
        data = data.replace(b"\r\n", b"\n")
        if not first_line.endswith(b"\r") or b"\n" not in data:
            data = data.replace(b"\r", b"\n")
    if not data.startswith(b"#!"):
        if b"\0" in data[:4096]:
            raise ValueError(
                "it is not a script, a Linux program, or a .tar, .tar.gz, .tar.bz2 or .zip archive"
            )
        if data[:4096].lstrip().lower().startswith((b"<!doctype", b"<html")):
            raise ValueError("it is a web page: give the address of the raw file")
        data = b"#!/bin/sh\n" + data
    return File(ENTRY, data, True)


def read_folder(root: Path) -> list[File]:
    """A link is followed only to a file inside the folder, so nothing else is shipped unawares."""
    contents = Contents()
    root = root.resolve()
    folders = [root]
    while folders:
        with os.scandir(folders.pop()) as listing:
            for found in listing:
                path = Path(found)
                name = path.relative_to(root).as_posix()
                if not contents.admit(name):
                    continue
                if found.is_dir(follow_symlinks=False):
                    folders.append(path)
                elif path.is_file() and path.resolve().is_relative_to(root):
                    _add_file(contents, name, path)
                else:
                    raise ValueError(
                        f"{name[:100]!r} is not a file, a folder, or a link to a file in the "
                        "folder: remove it, or put a copy in its place"
                    )
    return contents.program()


def _add_file(contents: Contents, name: str, path: Path) -> None:
    try:
        with path.open("rb") as file:
            found = os.fstat(file.fileno())
            contents.add(name, file, found.st_size, found.st_mode)
    except OSError as error:
        raise ValueError(f"cannot read {name[:100]!r}: {error.strerror}") from None
