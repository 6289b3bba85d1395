"""Tokens, each standing for one owner in one role. Only their hashes are stored."""

from __future__ import annotations

import enum
import hashlib
import re
import secrets
import time
from typing import NamedTuple

from frontier.store.database import Database

_OWNER = re.compile(r"\w[\w.@+ -]{0,63}(?<! )")


class Role(enum.StrEnum):
    CLIENT = "client"
    PROVIDER = "provider"
    ADMIN = "admin"


class Account(NamedTuple):
    owner: str
    role: Role
    token_hash: str

    @property
    def scope(self) -> str | None:
        """The owner whose work its lists hold, or None for everyone's."""
        return None if self.role is Role.ADMIN else self.owner

    def may_see(self, owner: str | None) -> bool:
        """`owner` is None for a thing that does not exist."""
        return owner is not None and (owner == self.owner or self.role is Role.ADMIN)


class Accounts:
    def __init__(self, database: Database) -> None:
        self._database = database

    def issue(self, role: Role, owner: str) -> str:
        if not _OWNER.fullmatch(owner):
            raise ValueError(
                f"{owner[:80]!r} cannot name an owner. Use up to 64 letters, digits, spaces and "
                ". @ + _ -, starting with a letter or digit."
            )
        token = secrets.token_hex(24)
        self._database.run(
            "INSERT INTO tokens (hash, owner, role, created_at) VALUES (?, ?, ?, ?)",
            *(hash_of(token), owner, role.value, time.time()),
        )
        return token

    def find_by_hash(self, token_hash: str) -> Account | None:
        row = self._database.row(
            "SELECT owner, role FROM tokens WHERE hash = ? AND revoked_at IS NULL", token_hash
        )
        return Account(row[0], Role(row[1]), token_hash) if row else None

    def revoke_token(self, token: str) -> int:
        """Returns how many tokens were revoked."""
        return self._revoke("hash = ?", hash_of(token))

    def revoke_owner(self, owner: str, role: Role | None = None) -> int:
        """Returns how many tokens were revoked."""
        return self._revoke("owner = ? AND role = COALESCE(?, role)", owner, role and role.value)

    def revoked_hashes(self) -> set[str]:
        rows = self._database.rows("SELECT hash FROM tokens WHERE revoked_at IS NOT NULL")
        return {row[0] for row in rows}

    def _revoke(self, condition: str, *parameters: object) -> int:
        sql = f"UPDATE tokens SET revoked_at = ? WHERE revoked_at IS NULL AND {condition}"
        return self._database.run(sql, time.time(), *parameters)


def hash_of(token: str) -> str:
    # A token is 192 random bits, so there is nothing for a slow hash to protect.
    return hashlib.sha256(token.encode()).hexdigest()
