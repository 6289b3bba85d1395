"""ElementService. Bytes move between gRPC and files here; the keeper only says who may."""

from __future__ import annotations

import asyncio
import errno
from collections.abc import AsyncIterator, Awaitable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, TypeVar
from weakref import WeakValueDictionary

from grpc import StatusCode

from frontier.scheduler.model import Element
from frontier.server import rights
from frontier.server.gate import Context, Gate
from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.server.refusal import Refusal, invalid
from frontier.store.accounts import Account, Role
from frontier.store.element_files import Arrival, ElementFiles
from frontier.store.elements import attempt_holder
from frontier.task.limits import MAX_ELEMENT_BYTES, MAX_VALUE_BYTES, MIB
from frontier.wire.transfer import CHUNK_BYTES, is_digest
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

    def partial_path(self, files: ElementFiles) -> Path:
        """Call only after `check`, which vouches for the attempt's ID."""
        if not self._by_provider:
            return files.partial_path(self._account.owner, self.element.digest)
        path = files.attempts_partial_path(self._attempt_id, self.element.digest)
        files.delete_attempts_other_partials(path)
        return path

    def check(self, ledger: Ledger) -> None:
        if self._by_provider:
            rights.attempt(ledger, self._account, self._attempt_id)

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

    def keep(self, path: Path, ledger: Ledger) -> None:
        self.check(ledger)
        with _naming_disk_errors(path):
            ledger.store.elements.add(self.element, path)
        with ledger.store.database.transaction():
            self._pin(ledger)

    def _pin(self, ledger: Ledger) -> None:
        elements, digest = ledger.store.elements, self.element.digest
        if self._by_provider:
            elements.pin_for_attempt(self._attempt_id, digest)
        else:
            elements.pin_for_owner(self._account.owner, digest, ledger.now.wall)


class ElementService(element_pb2_grpc.ElementServiceServicer):
    def __init__(self, gate: Gate, keeper: Keeper, files: ElementFiles) -> None:
        self._gate = gate
        self._keeper = keeper
        self._files = files
        self._writers: WeakValueDictionary[object, asyncio.Lock] = WeakValueDictionary()

    async def Offer(self, request: pb.OfferRequest, context: Context) -> pb.OfferResponse:
        async with self._gate.admit(context, *Role) as account:
            sending = _Sending(account, request)
            async with self._writers.setdefault(sending.sender, asyncio.Lock()):
                if await self._keeper.change(sending.keep_if_sent):
                    return pb.OfferResponse(complete=True)
                path = sending.partial_path(self._files)
                return pb.OfferResponse(offset=path.stat().st_size if path.exists() else 0)

    async def Upload(
        self, requests: AsyncIterator[pb.UploadRequest], context: Context
    ) -> pb.UploadResponse:
        async with self._gate.admit(context, *Role) as account:
            first = await anext(requests, pb.UploadRequest())
            sending = _Sending(account, first)
            await self._keeper.call(sending.check)
            async with self._writers.setdefault(sending.sender, asyncio.Lock()):
                path = sending.partial_path(self._files)
                with _naming_disk_errors(path):
                    await self._receive(account, sending.element, path, first, requests)
                await _to_its_end(self._keeper.call(partial(sending.keep, path)))
            return pb.UploadResponse()

    async def Download(self, request: pb.DownloadRequest, context: Context) -> None:  # type: ignore[override]
        def open_file(account: Account, ledger: Ledger) -> tuple[IO[bytes], int]:
            element = rights.element(ledger, account, request.attempt_id, request.digest)
            try:
                return self._files.open(element.digest), element.size
            except FileNotFoundError:
                message = f"The file of element {element.digest} is gone from the server's disk."
                raise Refusal(StatusCode.DATA_LOSS, message) from None

        async with self._gate.admit(context, *Role) as account:
            file, size = await self._keeper.call(partial(open_file, account))
            with file:
                end = min(size, request.offset + request.length)
                for offset in range(file.seek(min(request.offset, size)), end, CHUNK_BYTES):
                    self._gate.recheck(account)
                    data = await asyncio.to_thread(file.read, min(CHUNK_BYTES, end - offset))
                    await context.write(pb.DownloadResponse(data=data))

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
            while request is not None and arrival.size <= element.size:
                self._gate.recheck(account)
                await _to_its_end(asyncio.to_thread(arrival.append, request.data))
                request = await anext(rest, None)
            if arrival.size < element.size:
                raise Refusal(StatusCode.DATA_LOSS, "The element's bytes ended early.")
            digest = await _to_its_end(asyncio.to_thread(arrival.seal))
            arrived = Element(digest, arrival.size)
        if arrived != element:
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
    except OSError as error:
        # On a full disk the room matters more to the database than a head start does to a retry.
        partial_file.unlink(missing_ok=True)
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "is full" if full else f"failed ({error.strerror})"
        message = f"The server's disk {cause}. Its operator must free some space."
        raise Refusal(StatusCode.RESOURCE_EXHAUSTED, message) from error
