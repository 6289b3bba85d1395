"""The server's data directory, which is all that `frontier invite`, `revoke` and `backup` need."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import appdirs

from frontier.disk import write_atomically
from frontier.server.authority import Authority
from frontier.store import locations
from frontier.store.accounts import Accounts, Role
from frontier.store.database import Database, StoreError
from frontier.store.element_files import ElementFiles
from frontier.store.servers import Servers
from frontier.store.sqlite import Sqlite
from frontier.wire.invite import MAX_ADDRESSES, Address, Invite

_STORES_FORMAT = 1


class Stores(NamedTuple):
    """Where the grid is kept. None is the data directory itself."""

    store: str | None = None
    elements: str | None = None


class DataDir:
    def __init__(self, path: Path | None = None) -> None:
        self.path = path or Path(appdirs.user_data_dir("frontier", appauthor=False), "server")
        self.database = self.path / "frontier.db"
        self.elements = self.path / "elements"
        self.partials = self.elements / "partial"
        self.authority = self.path / "authority.pem"
        self.certificate = self.path / "authority.crt"
        self._address = self.path / "address"
        self._stores = self.path / "stores.json"

    # Where the grid is

    def stores(self) -> Stores:
        """As they were last given, so that a forgotten flag never starts an empty grid."""
        if not self._stores.exists():
            return Stores()
        try:
            record = json.loads(self._stores.read_bytes())
            if record["format"] > _STORES_FORMAT:
                raise StoreError(f"{self._stores} is from a later version. Upgrade Frontier.")
            stores = Stores(record["store"], record["elements"])
            if not all(isinstance(each, str | None) for each in stores):
                raise TypeError
        except (KeyError, TypeError, ValueError):
            raise StoreError(
                f"{self._stores} is damaged. Delete it, and give --store and --elements again."
            ) from None
        return stores

    def choose(self, given: Stores) -> Stores:
        """What is given, and otherwise what is remembered."""
        known = self.stores()
        store = known.store if given.store is None else locations.check_store(given.store)
        if store and self.database.exists():
            raise StoreError(
                f"{self.path} holds a grid in SQLite. Move it with `frontier backup` and "
                "`frontier restore --store`, or give another --data-dir for a new grid."
            )
        if given.elements is None:
            return Stores(store, known.elements)
        return Stores(store, locations.check_elements(given.elements))

    def remember(self, stores: Stores) -> None:
        if stores != self.stores():
            record = {"format": _STORES_FORMAT, **stores._asdict()}
            write_atomically(self._stores, json.dumps(record).encode())

    def open_database(self, stores: Stores) -> Database:
        return locations.open_postgres(stores.store) if stores.store else Sqlite(self.database)

    def open_files(self, stores: Stores) -> ElementFiles:
        return locations.open_files(stores.elements or str(self.elements))

    def load_authority(self, stores: Stores, database: Database) -> Authority:
        if not stores.store:
            return Authority.load(self.authority)
        pem = Servers(database).authority() or ""
        return Authority.parse(pem.encode(), "The authority's key in the database")

    @contextmanager
    def visit(self) -> Iterator[Database]:
        """The database of a server that has run here, and may be running."""
        stores = self.stores()
        if stores.store or self.database.exists():
            with closing(self.open_database(stores)) as database:
                if database.version():
                    yield database
                    return
        raise self._unused()

    # Invites

    def advertised(self) -> str | None:
        return self._address.read_text(errors="replace").strip() if self._address.exists() else None

    def advertise(self, address: Address) -> None:
        """Note where invites should point."""
        if self.advertised() != str(address):
            write_atomically(self._address, f"{address}\n".encode())

    def invite(self, role: Role, owner: str) -> Invite:
        if (advertised := self.advertised()) is None:
            raise self._unused()
        try:
            address = Address.parse(advertised)
        except ValueError:
            raise StoreError(
                f"{self._address} is damaged. Restart the server, which writes it anew."
            ) from None
        stores = self.stores()
        with self.visit() as database:
            listed = Servers(database).addresses(MAX_ADDRESSES) if stores.store else []
            others = [Address.parse(each) for each in listed if each != advertised]
            pin = self.load_authority(stores, database).pin
            token = Accounts(database).issue(role, owner)
        return Invite(address, token, pin, tuple(others[: MAX_ADDRESSES - 1]))

    @contextmanager
    def accounts(self) -> Iterator[Accounts]:
        with self.visit() as database:
            yield Accounts(database)

    def _unused(self) -> StoreError:
        return StoreError(
            f"No server has run in {self.path}. Start `frontier server` first, or give the "
            "--data-dir that it uses."
        )
