"""How a running provider tells `frontier provider status` what it is doing.

It is a file and a lock, so there is no port to guard. The file means nothing without the lock.
"""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from frontier.disk import private_opener


class Bulletin:
    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / "status.json"
        # Not the data directory's own lock, which a reader would keep from a starting provider.
        self._lock = FileLock(data_dir / "status.lock", mode=0o600, thread_local=False)
        self._posted: dict[str, Any] | None = None

    def open(self) -> None:
        self._path.unlink(missing_ok=True)
        self._lock.acquire()

    def close(self) -> None:
        self._lock.release()

    def post(self, news: dict[str, Any]) -> None:
        if news != self._posted:
            temporary = self._path.with_suffix(".tmp")
            with suppress(OSError):  # Unsynced, since a crash voids it anyway.
                with open(temporary, "w", opener=private_opener) as file:
                    json.dump(news, file)
                temporary.replace(self._path)
                self._posted = news

    def read(self) -> dict[str, Any] | None:
        """`None` if no provider runs, and empty if it has only just started."""
        if not self._path.parent.is_dir():
            return None
        with suppress(Timeout), self._lock.acquire(timeout=0.1):
            return None
        try:
            return dict(json.loads(self._path.read_bytes()))
        except (FileNotFoundError, ValueError):
            return {}
