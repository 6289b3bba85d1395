"""Steering a running grid."""

from __future__ import annotations

from dataclasses import fields

from frontier.wire.v1 import admin_pb2 as pb
from frontier_sdk._connection import Connection
from frontier_sdk._errors import InvalidSpec
from frontier_sdk._records import Owner, Provider

_LARGEST = 2**31 - 1


class Admin:
    """Get one from `Client.admin`. Every change outlasts a restart of the server."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._stub = connection.admin_stub

    def owners(self) -> list[Owner]:
        """The standing and credit of each owner whose providers have finished something."""
        pages = self._connection.collect(self._stub.ListOwners, pb.ListOwnersRequest())
        return [
            Owner(**{field.name: getattr(each, field.name) for field in fields(Owner)})
            for page in pages
            for each in page.owners
        ]

    def lift_quarantine(self, owner: str) -> None:
        request = pb.LiftQuarantineRequest(owner=_name(owner))
        self._connection.call(self._stub.LiftQuarantine, request)

    def drain(self, provider: str | Provider) -> None:
        """Move a provider's tasks elsewhere, and give it no more."""
        self._update(pb.UpdateProviderRequest(provider=_name(provider), drained=True))

    def undrain(self, provider: str | Provider) -> None:
        self._update(pb.UpdateProviderRequest(provider=_name(provider), drained=False))

    def set_priority(self, provider: str | Provider, priority: int) -> None:
        """Jobs go first to the providers where this is highest, unless they prefer otherwise."""
        priority = _whole("priority", priority, -_LARGEST)
        self._update(pb.UpdateProviderRequest(provider=_name(provider), priority=priority))

    def max_tasks_per_provider(self) -> int | None:
        settings = self._connection.call(self._stub.Configure, pb.ConfigureRequest()).settings
        return (
            settings.max_tasks_per_provider if settings.HasField("max_tasks_per_provider") else None
        )

    def set_max_tasks_per_provider(self, cap: int | None) -> None:
        """None lifts the cap. Tasks already handed out go on."""
        settings = pb.Settings(
            max_tasks_per_provider=None if cap is None else _whole("cap", cap, 0)
        )
        self._connection.call(self._stub.Configure, pb.ConfigureRequest(settings=settings))

    def _update(self, request: pb.UpdateProviderRequest) -> None:
        self._connection.call(self._stub.UpdateProvider, request)


def _name(named: object) -> str:
    if isinstance(named, Provider):
        return named.id
    if not (isinstance(named, str) and named.isprintable()):
        raise InvalidSpec(f"{repr(named)[:80]} is not a name.")
    return named[:200]


def _whole(what: str, value: object, least: int) -> int:
    if not isinstance(value, int) or isinstance(value, bool) or not least <= value <= _LARGEST:
        raise InvalidSpec(f"The {what} must be a whole number from {least:,} to {_LARGEST:,}.")
    return value
