"""Writing files that are private to their user and survive a power cut whole."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout


class FolderInUse(OSError):
    pass


def make_private_folder(path: Path) -> Path:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    return path


def private_opener(path: str, flags: int) -> int:
    """For `open(..., opener=)`: a new file gets mode 0600."""
    return os.open(path, flags, 0o600)


def write_atomically(path: Path, data: bytes) -> None:
    """After a crash `path` holds the old bytes or the new, never a mixture."""
    temporary = path.with_name(f"{path.name}.tmp")
    try:
        with open(temporary, "wb", opener=private_opener) as file:
            file.write(data)
        move_durably(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def move_durably(source: Path, destination: Path) -> None:
    with open(source, "rb+") as file:
        os.fsync(file.fileno())
    os.replace(source, destination)
    sync_folder(destination.parent)


def sync_folder(path: Path) -> None:
    """Make the names in a folder survive a power cut."""
    if sys.platform != "win32":
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def clear_away(path: Path) -> None:
    """Delete a file or a folder, as far as that can be done."""
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def claim_folder(path: Path, user: str) -> BaseFileLock:
    """Make a data directory this process's alone, until the lock is released or it dies."""
    lock = FileLock(make_private_folder(path) / "lock", mode=0o600, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise FolderInUse(
            f"Another {user} is using {path}. Stop it, or give this one its own --data-dir."
        ) from None
    return lock
