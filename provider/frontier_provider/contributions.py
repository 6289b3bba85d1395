"""What this machine has given, and to whom.

The file is JSON: `{"version": 1, "owners": {OWNER: {"tasks": N, "cpu_seconds": S}}}`.
"""

from __future__ import annotations

import json
import logging
import threading
from dataclasses import dataclass
from pathlib import Path

from frontier.disk import write_atomically

_log = logging.getLogger(__name__)

_VERSION = 1


class LaterFormat(OSError):
    pass


@dataclass
class Given:
    tasks: int = 0
    """Those completed here. The time of all others counts too."""
    cpu_seconds: float = 0.0


class Contributions:
    def __init__(self, data_dir: Path) -> None:
        self.owners: dict[str, Given] = {}
        self.unsaved = False
        self._path = data_dir / "contributions.json"
        self._damaged = False
        self._saving = threading.Lock()
        try:
            self._read()
        except FileNotFoundError:
            pass
        except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
            _log.warning("%s is damaged, so the count starts again.", self._path)
            self._damaged = True

    def add(self, owner: str, cpu_seconds: float, completed: bool) -> None:
        given = self.owners.get(owner) or self.owners.setdefault(owner, Given())
        given.tasks += completed
        given.cpu_seconds += cpu_seconds
        self.unsaved = True

    def as_json(self) -> dict[str, dict[str, float]]:
        return {owner: dict(vars(given)) for owner, given in list(self.owners.items())}

    def save(self) -> None:
        """May be called on any thread."""
        with self._saving:
            if not self.unsaved:
                return
            self.unsaved = False
            try:
                if self._damaged:
                    self._damaged = False
                    self._path.replace(self._path.with_suffix(".damaged"))
                stored = {"version": _VERSION, "owners": self.as_json()}
                write_atomically(self._path, json.dumps(stored).encode())
            except OSError:  # A full disk is no reason to stop.
                self.unsaved = True

    def _read(self) -> None:
        stored = json.loads(self._path.read_bytes())
        if stored["version"] > _VERSION:
            raise LaterFormat(f"{self._path} is from a later release. Upgrade Frontier.")
        self.owners = {
            owner: Given(int(given["tasks"]), float(given["cpu_seconds"]))
            for owner, given in stored["owners"].items()
        }
