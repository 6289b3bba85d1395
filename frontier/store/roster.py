"""The providers that the grid has seen, their owners' records, and the admin's settings."""

from __future__ import annotations

import json
from collections.abc import Sequence

from frontier.scheduler.decisions import Changes, Settings
from frontier.scheduler.model import Standing
from frontier.scheduler.pool import Provider
from frontier.store import records
from frontier.store.database import Database, Row

_STANDING = ("owner", "streak", "confirmed", "outvoted", "strikes", "quarantined", "credit_seconds")
_PROVIDER = ("id", "owner", "offer", "seen_at", "priority", "drained")


class Roster:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, changes: Changes) -> None:
        if changes.standings:
            self._put("standings", _STANDING, list(map(_standing_row, changes.standings)))
        if changes.forgotten or changes.providers:
            # In this order, since one that was forgotten may have come again.
            gone = [(each,) for each in changes.forgotten]
            self._database.run_many("DELETE FROM providers WHERE id = ?", gone)
            self._put("providers", _PROVIDER, list(map(_provider_row, changes.providers)))
        if changes.settings is not None:
            rows = [(name, json.dumps(each)) for name, each in changes.settings._asdict().items()]
            self._put("settings", ("name", "json"), rows)

    def standings(self) -> list[Standing]:
        rows = self._database.rows(f"SELECT {', '.join(_STANDING)} FROM standings ORDER BY owner")
        return [
            Standing(owner, streak, confirmed, outvoted, strikes, bool(quarantined), credit)
            for owner, streak, confirmed, outvoted, strikes, quarantined, credit in rows
        ]

    def providers(self) -> list[Provider]:
        rows = self._database.rows(f"SELECT {', '.join(_PROVIDER)} FROM providers ORDER BY id")
        return [
            Provider(name, owner, records.unpack_offer(offer), seen_at, priority, bool(drained))
            for name, owner, offer, seen_at, priority, drained in rows
        ]

    def settings(self) -> Settings:
        rows = self._database.rows("SELECT name, json FROM settings")
        return Settings(**{name: json.loads(text) for name, text in rows})

    def _put(self, table: str, columns: Sequence[str], rows: Sequence[Row]) -> None:
        """The first column is the key."""
        if rows:
            updates = ", ".join(f"{column} = excluded.{column}" for column in columns[1:])
            self._database.run_many(
                f"INSERT INTO {table} ({', '.join(columns)}) VALUES (?{', ?' * (len(columns) - 1)})"
                f" ON CONFLICT ({columns[0]}) DO UPDATE SET {updates}",
                rows,
            )


def _standing_row(standing: Standing) -> Row:
    values = (getattr(standing, name) for name in _STANDING)
    return tuple(int(value) if isinstance(value, bool) else value for value in values)


def _provider_row(provider: Provider) -> Row:
    offer = records.pack_offer(provider.offer)
    return (
        provider.id,
        provider.owner,
        offer,
        provider.seen_at,
        provider.priority,
        int(provider.drained),
    )
