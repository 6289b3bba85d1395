"""Who is calling, and whether they may."""

from __future__ import annotations

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager, contextmanager
from enum import StrEnum
from typing import Any

import grpc
from grpc import StatusCode

from frontier.server.refusal import Refusal, cannot_store
from frontier.server.stream import Stream
from frontier.store.accounts import Account, Accounts, Role, hash_of
from frontier.store.database import StoreError

Context = grpc.aio.ServicerContext[Any, Any]
_Headers = Iterable[tuple[str, str | bytes]] | None

CLIENTS = (Role.CLIENT, Role.ADMIN)
ADMINS = (Role.ADMIN,)

MAX_CALLS = {Role.CLIENT: 1000, Role.ADMIN: 1000, Role.PROVIDER: 20_000}
"""Of each `Kind`, under way at once, for one owner in each role."""

_REVOCATION_CHECK_SECONDS = 0.5


class Kind(StrEnum):
    """Counted apart, so that calls which last cannot shut out the `Cancel` that would end them."""

    SHORT = "short calls"
    TRANSFER = "transfers"
    """As slow as the caller is to send or read."""
    STREAM = "streams"
    """Open for as long as the caller likes."""


def _unknown_token() -> Refusal:
    return Refusal(
        StatusCode.UNAUTHENTICATED,
        "The server does not know this invite, or it was revoked. Ask its operator for a new one.",
    )


def _token_hash(headers: _Headers) -> str:
    header = dict(iter(headers or ())).get("authorization")
    return hash_of(str(header).removeprefix("Bearer "))


class Gate:
    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts
        self._screened: set[str] = set()
        self._revoked: set[str] = set()
        self._streams: dict[Stream, Account] = {}
        self._calls: Counter[tuple[str, Role, Kind]] = Counter()

    def screen(self, headers: _Headers) -> Refusal | None:
        """A first look at a call, which asks the store only about tokens that are new to it."""
        token_hash = _token_hash(headers)
        if token_hash not in self._screened:
            try:
                self.identify(token_hash, tuple(Role))
            except Refusal as refusal:
                return refusal
            except StoreError as error:
                return Refusal(cannot_store(error).code, str(error))
            self._screened.add(token_hash)
        return _unknown_token() if token_hash in self._revoked else None

    @asynccontextmanager
    async def admit(
        self, context: Context, *roles: Role, kind: Kind = Kind.SHORT
    ) -> AsyncIterator[Account]:
        """Every call's body runs inside this, which also turns a `Refusal` into its status."""
        try:
            account = self.identify(_token_hash(context.invocation_metadata()), roles)
            caller, most = (account.owner, account.role, kind), MAX_CALLS[account.role]
            if self._calls[caller] >= most:
                raise Refusal(
                    StatusCode.UNAVAILABLE,
                    f"{account.owner} has {most:,} {kind} open, which is the limit. "
                    "Close some, or share one connection.",
                )
            self._calls[caller] += 1
            try:
                if kind is Kind.STREAM:
                    # gRPC would send them with the first write, and again if that is canceled.
                    await context.send_initial_metadata(())
                yield account
            finally:
                self._calls[caller] -= 1
        except Refusal as refusal:
            await context.abort(refusal.code, str(refusal))
        except StoreError as error:
            await context.abort(cannot_store(error).code, str(error))
        except grpc.aio.InternalError:
            # A write failed, since the caller has hung up. gRPC would log a traceback for it.
            raise asyncio.CancelledError from None

    def recheck(self, account: Account) -> None:
        """For calls that last: stop one whose token has been revoked since it began."""
        if account.token_hash in self._revoked:
            raise _unknown_token()

    @contextmanager
    def until_revoked(self, stream: Stream, account: Account) -> Iterator[None]:
        self._streams[stream] = account
        try:
            yield
        finally:
            del self._streams[stream]

    async def enforce_revocations(self) -> None:
        """Tokens are revoked by another process, which can tell this one only through the store."""
        while True:
            await asyncio.sleep(_REVOCATION_CHECK_SECONDS)
            self._revoked = self._accounts.revoked_hashes()
            for stream, account in self._streams.items():
                if account.token_hash in self._revoked:
                    stream.close(_unknown_token())

    def identify(self, token_hash: str, roles: tuple[Role, ...]) -> Account:
        account = self._accounts.find_by_hash(token_hash)
        if account is None:
            raise _unknown_token()
        if account.role not in roles:
            raise Refusal(
                StatusCode.PERMISSION_DENIED,
                f"This invite is for the role {account.role}, and that needs {roles[0]}. "
                f"Ask for one made by `frontier invite {roles[0]} OWNER`.",
            )
        return account
