"""Folders that appear whole or not at all, and that show it if they are damaged later.

Each holds `files`, and a `seal` with their hash. Checking that after a restart costs less than
syncing thousands of small files.
"""

from __future__ import annotations

import asyncio
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from frontier.disk import clear_away

Fill = Callable[[Path], Iterator[None]]
"""Writes into an empty folder, and yields wherever it may be abandoned."""


def files_of(folder: Path) -> Path:
    return folder / "files"


def is_sound(folder: Path) -> bool:
    try:
        return (folder / "seal").read_bytes() == _hash(files_of(folder))
    except OSError:
        return False


async def make(folder: Path, fill: Fill) -> None:
    abandoned = threading.Event()
    making = asyncio.ensure_future(asyncio.to_thread(_make, folder, fill, abandoned))
    try:
        await asyncio.shield(making)
    except asyncio.CancelledError:
        # The caller's claim on the disk must last until the thread has cleared up.
        abandoned.set()
        await asyncio.gather(making, return_exceptions=True)
        raise


def _make(folder: Path, fill: Fill, abandoned: threading.Event) -> None:
    clear_away(folder)
    temporary = Path(tempfile.mkdtemp(".part", dir=folder.parent))
    try:
        files_of(temporary).mkdir()
        for _ in fill(files_of(temporary)):
            if abandoned.is_set():
                return
        (temporary / "seal").write_bytes(_hash(files_of(temporary)))
        os.replace(temporary, folder)
    finally:
        clear_away(temporary)


def _hash(folder: Path) -> bytes:
    whole = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        whole.update(os.fsencode(path.relative_to(folder)) + b"\0")
        if not path.is_dir():
            with open(path, "rb") as file:
                whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.digest()
