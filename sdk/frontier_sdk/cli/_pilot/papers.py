"""What the keeper and its pilots tell each other, through a private folder that both can see."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from frontier.disk import write_atomically

_TAIL_BYTES = 2000
_TAIL_LINES = 8


@dataclass(frozen=True)
class Orders:
    url: str
    flags: dict[str, Any]
    """The provider's, by their names in `provider.toml`."""
    wall_seconds: int
    margin_seconds: float
    idle_seconds: float
    scratch: str | None


@dataclass(frozen=True)
class Report:
    """Written as a pilot starts, and again as it ends."""

    started_at: float
    data_dir: str = ""
    ended_at: float | None = None
    reason: str = ""
    """A `shift.Reason`, or empty if it failed or was killed."""
    runs: int = 0
    interrupted: int = 0
    error: str = ""
    hopeless: bool = False
    """No other pilot would fare better."""


@dataclass(frozen=True)
class Papers:
    folder: Path

    @property
    def _orders(self) -> Path:
        return self.folder / "orders.json"

    def give_orders(self, orders: Orders) -> None:
        write_atomically(self._orders, json.dumps(asdict(orders)).encode())

    def withdraw_orders(self) -> None:
        self._orders.unlink(missing_ok=True)

    def orders(self) -> Orders:
        return Orders(**json.loads(self._orders.read_bytes()))

    def file_report(self, number: int, report: Report) -> None:
        write_atomically(self.folder / f"{number}.json", json.dumps(asdict(report)).encode())

    def report(self, number: int) -> Report | None:
        try:
            return Report(**json.loads((self.folder / f"{number}.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def log(self, number: int) -> Path:
        return self.folder / f"{number}.log"

    def last_words(self, number: int) -> str:
        try:
            with open(self.log(number), "rb") as log:
                log.seek(max(0, log.seek(0, 2) - _TAIL_BYTES))
                return "\n".join(log.read().decode(errors="replace").splitlines()[-_TAIL_LINES:])
        except OSError:
            return ""
