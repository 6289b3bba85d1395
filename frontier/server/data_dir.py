"""The server's data directory, which is all that `frontier invite` and `revoke` need."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import appdirs

from frontier.disk import write_atomically
from frontier.server.authority import Authority
from frontier.store.accounts import Accounts, Role
from frontier.store.database import Database, StoreError
from frontier.wire.invite import Address, Invite


class DataDir:
    def __init__(self, path: Path | None = None) -> None:
        self.path = path or Path(appdirs.user_data_dir("frontier", appauthor=False), "server")
        self.database = self.path / "frontier.db"
        self.elements = self.path / "elements"
        self.authority = self.path / "authority.pem"
        self.certificate = self.path / "authority.crt"
        self._address = self.path / "address"

    def advertise(self, address: Address) -> None:
        """Note where invites should point."""
        line = f"{address}\n".encode()
        if not self._address.exists() or self._address.read_bytes() != line:
            write_atomically(self._address, line)

    def invite(self, role: Role, owner: str) -> Invite:
        with self.accounts() as accounts:
            try:
                address = Address.parse(self._address.read_text().strip())
            except ValueError:
                raise StoreError(
                    f"{self._address} is damaged. Restart the server, which writes it anew."
                ) from None
            pin = Authority.load(self.authority).pin
            return Invite(address, accounts.issue(role, owner), pin)

    @contextmanager
    def accounts(self) -> Iterator[Accounts]:
        if not self._address.exists():
            raise StoreError(
                f"No server has run in {self.path}. Start `frontier server` first, or give the "
                "--data-dir that it uses."
            )
        with closing(Database(self.database)) as database:
            yield Accounts(database)
