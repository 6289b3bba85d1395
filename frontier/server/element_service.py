"""ElementService. Bytes move between gRPC and files here; the keeper only says who may."""

from __future__ import annotations

import asyncio
import errno
from collections.abc import AsyncIterator, Awaitable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar
from weakref import WeakValueDictionary

from grpc import StatusCode

from frontier.scheduler.model import Element
from frontier.server import rights
from frontier.server.gate import Context, Gate, Kind
from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.server.refusal import Refusal, cannot_store, invalid
from frontier.store.accounts import Account, Role
from frontier.store.element_files import ElementFiles, FilesUnreachable
from frontier.store.elements import attempt_holder
from frontier.store.partials import Arrival, Partials
from frontier.store.usage import ROW_BYTES
from frontier.task.limits import MAX_ELEMENT_BYTES, MAX_VALUE_BYTES, MIB
from frontier.wire.transfer import is_digest
from frontier.wire.v1 import element_pb2 as pb
from frontier.wire.v1 import element_pb2_grpc

_T = TypeVar("_T")


class _Sending:
    """One sender's claim to one element."""

    def __init__(self, account: Account, request: pb.OfferRequest | pb.UploadRequest) -> None:
        self.element = Element(request.element.digest, request.element.size)
        self._account = account
        self._by_provider = account.role is Role.PROVIDER
        self._attempt_id = request.attempt_id
        limit = MAX_VALUE_BYTES if self._by_provider else MAX_ELEMENT_BYTES
        if not is_digest(self.element.digest):
            raise invalid("An element's digest is its SHA-256, in lower-case hex.")
        if self.element.size > limit:
            raise invalid(f"The element has {self.element.size:,} bytes; {limit // MIB:,} MiB fit.")
        self.sender = account.owner, self._attempt_id if self._by_provider else self.element.digest
        """Uploads with the same sender take turns."""

    def partial_path(self, partials: Partials) -> Path:
        """Call only after `check`, which vouches for the attempt's ID."""
        if self._by_provider:
            return partials.of_attempt(self._attempt_id, self.element.digest)
        return partials.of_owner(self._account.owner, self.element)

    def check(self, ledger: Ledger) -> None:
        if self._by_provider:
            rights.attempt(ledger, self._account, self._attempt_id)

    def begin(self, partials: Partials, ledger: Ledger) -> None:
        """An upload counts in full from its start, and for as long as its file is there."""
        if self._by_provider:
            self.check(ledger)  # An attempt's value counts once a report names it.
        elif not (path := self.partial_path(partials)).exists():
            ledger.quota.take(self._account.owner, self.element.size + ROW_BYTES)
            with _naming_disk_errors(path):
                path.touch(0o600)

    def keep_if_sent(self, ledger: Ledger) -> bool:
        self.check(ledger)
        elements, digest = ledger.store.elements, self.element.digest
        if self._by_provider:
            sent = elements.pinned(attempt_holder(self._attempt_id), digest)
        else:
            sent = elements.owned(self._account.owner, digest)
        if sent:
            self._pin(ledger)
        return sent is not None

    def reserve(self, ledger: Ledger) -> tuple[str | None, str]:
        """The file that is said to hold these bytes already, if any, and a name for a new one."""
        self.check(ledger)
        catalogue, digest = ledger.store.elements.catalogue, self.element.digest
        return catalogue.file_of(digest), catalogue.reserve(digest, ledger.now.wall)

    def share(self, name: str | None, ledger: Ledger) -> bool:
        self.check(ledger)
        if ledger.store.elements.catalogue.file_of(self.element.digest) != name:
            return False
        self._pin(ledger)
        return True

    def keep(self, name: str, instead_of: str | None, ledger: Ledger) -> None:
        self.check(ledger)
        if not ledger.store.elements.catalogue.adopt(self.element, name, instead_of):
            raise Refusal(StatusCode.UNAVAILABLE, "Storing the element took too long.")
        self._pin(ledger)

    def _pin(self, ledger: Ledger) -> None:
        elements, digest = ledger.store.elements, self.element.digest
        if self._by_provider:
            elements.pin_for_attempt(self._attempt_id, digest)
        else:
            elements.pin_for_owner(self._account.owner, digest, ledger.now.wall)


class ElementService(element_pb2_grpc.ElementServiceServicer):
    def __init__(self, gate: Gate, keeper: Keeper, files: ElementFiles, partials: Partials) -> None:
        self._gate = gate
        self._keeper = keeper
        self._files = files
        self._partials = partials
        self._writers: WeakValueDictionary[object, asyncio.Lock] = WeakValueDictionary()

    async def Offer(self, request: pb.OfferRequest, context: Context) -> pb.OfferResponse:
        async with self._gate.admit(context, *Role, kind=Kind.TRANSFER) as account:
            sending = _Sending(account, request)
            async with self._writers.setdefault(sending.sender, asyncio.Lock()):
                if await self._keeper.change(sending.keep_if_sent):
                    return pb.OfferResponse(complete=True)
                path = sending.partial_path(self._partials)
                return pb.OfferResponse(offset=path.stat().st_size if path.exists() else 0)

    async def Upload(
        self, requests: AsyncIterator[pb.UploadRequest], context: Context
    ) -> pb.UploadResponse:
        async with self._gate.admit(context, *Role, kind=Kind.TRANSFER) as account:
            first = await anext(requests, pb.UploadRequest())
            sending = _Sending(account, first)
            async with self._writers.setdefault(sending.sender, asyncio.Lock()):
                # Not before its turn, by which time the file that was counted may be gone.
                await self._keeper.change(partial(sending.begin, self._partials))
                path = sending.partial_path(self._partials)
                with _naming_disk_errors(path):
                    await self._receive(account, sending.element, path, first, requests)
                    await _to_its_end(self._store(sending, path))
            return pb.UploadResponse()

    async def Download(self, request: pb.DownloadRequest, context: Context) -> None:  # type: ignore[override]
        def find(account: Account, ledger: Ledger) -> tuple[str, int]:
            digest, size = rights.element(ledger, account, request.attempt_id, request.digest)
            return ledger.store.elements.catalogue.file_of(digest) or digest, size

        async with self._gate.admit(context, *Role, kind=Kind.TRANSFER) as account:
            name, size = await self._keeper.call(partial(find, account))
            start, end = min(request.offset, size), min(size, request.offset + request.length)
            try:
                with closing(self._files.read(name, start, end)) as chunks:
                    while data := await _to_its_end(asyncio.to_thread(next, chunks, b"")):
                        self._gate.recheck(account)
                        await context.write(pb.DownloadResponse(data=data))
            except FileNotFoundError:
                await self._keeper.call(partial(find, account))  # It may have been removed.
                message = f"The file of element {request.digest} is gone from the server's disk."
                raise Refusal(StatusCode.DATA_LOSS, message) from None
            except OSError as error:
                raise cannot_store(error) from error

    async def _store(self, sending: _Sending, path: Path) -> None:
        keeper, files = self._keeper, self._files
        old, new = await keeper.change(sending.reserve)
        try:
            intact = old is not None and await asyncio.to_thread(files.has, old)
            if intact and await keeper.change(partial(sending.share, old)):
                path.unlink(missing_ok=True)
            else:
                await asyncio.to_thread(files.put, path, new)
                await keeper.change(partial(sending.keep, new, old))
        finally:
            keeper.post(lambda ledger: ledger.store.elements.catalogue.abandon(new))

    async def _receive(
        self,
        account: Account,
        element: Element,
        path: Path,
        first: pb.UploadRequest,
        rest: AsyncIterator[pb.UploadRequest],
    ) -> None:
        with closing(await _to_its_end(asyncio.to_thread(Arrival, path))) as arrival:
            if first.offset != arrival.size:
                raise Refusal(StatusCode.UNAVAILABLE, "The upload has moved on. Offer it again.")
            request: pb.UploadRequest | None = first
            # The quota has counted the declared size, so nothing past that is ever written.
            while request is not None and arrival.size + len(data := request.data) <= element.size:
                self._gate.recheck(account)
                appending = asyncio.ensure_future(asyncio.to_thread(arrival.append, data))
                try:
                    request = await anext(rest, None)
                finally:
                    await _to_its_end(appending)
            if request is None and arrival.size < element.size:
                raise Refusal(StatusCode.DATA_LOSS, "The element's bytes ended early.")
            digest = await _to_its_end(asyncio.to_thread(arrival.seal))
            arrived = Element(digest, arrival.size)
        if request is not None or arrived != element:
            path.unlink()
            raise Refusal(StatusCode.DATA_LOSS, "The element's bytes do not match its digest.")


async def _to_its_end(work: Awaitable[_T]) -> _T:
    """Await another thread's work, even if cancelled: the file stays locked while it is in use."""
    future = asyncio.ensure_future(work)
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        await asyncio.gather(future, return_exceptions=True)
        raise


@contextmanager
def _naming_disk_errors(partial_file: Path) -> Iterator[None]:
    try:
        yield
    except FilesUnreachable as error:
        raise cannot_store(error) from error
    except OSError as error:
        # On a full disk the room matters more to the database than a head start does to a retry.
        partial_file.unlink(missing_ok=True)
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "is full" if full else f"failed ({error.strerror})"
        message = f"The server's disk {cause}. Its operator must free some space."
        raise Refusal(StatusCode.RESOURCE_EXHAUSTED, message) from error
