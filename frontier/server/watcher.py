"""One client's Watch stream.

A follow begins with pages read from the store; after that, news comes straight from the keeper.
Only the latest unsent status of a task is kept, and one coroutine sends both kinds in turn, so a
client never gets an older status after a newer.
"""

from __future__ import annotations

import asyncio
from collections import OrderedDict
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from grpc import StatusCode

from frontier.server import client_messages
from frontier.server.audience import Follow
from frontier.server.gate import Context
from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.server.refusal import Refusal, invalid
from frontier.server.stream import Stream
from frontier.store.accounts import Account
from frontier.wire.channels import BATCH_BYTES, batches
from frontier.wire.v1.client_pb2 import TaskStatus, Update, WatchRequest, WatchResponse

MAX_FOLLOWS = 1_000_000
MAX_UNSENT_BYTES = 128 * BATCH_BYTES
"""Both are for all of an owner's streams together."""

_MAX_UNSENT_BYTES_EACH = 32 * BATCH_BYTES
_FOLLOWS_PER_READ = 1000
_STATUS_OVERHEAD_BYTES = 200

_Page = list[tuple[Follow, Update, int | None]]
"""With each update, the index at which to read on, if there is more."""


@dataclass
class Burden:
    """What one owner's watchers make the server hold."""

    follows: int = 0
    unsent_bytes: int = 0


class Watcher(Stream):
    def __init__(self, keeper: Keeper, account: Account, burden: Burden) -> None:
        super().__init__()
        self._burden = burden
        self._keeper = keeper
        self._account = account
        self._follows: dict[int, Follow] = {}
        self._unread: OrderedDict[Follow, int] = OrderedDict()
        self._unsent: dict[Follow, dict[int, TaskStatus]] = {}
        self._unsent_bytes = 0
        self._wake = asyncio.Event()

    async def serve(self, requests: AsyncIterator[WatchRequest], context: Context) -> None:
        try:
            await self.run(self._read(requests), self._write(context))
        finally:
            self._unfollow(list(self._follows))
            self._count_unsent(-self._unsent_bytes)

    def tell(self, follow: Follow, statuses: list[TaskStatus]) -> None:
        if follow.ended:
            return
        unsent = self._unsent.setdefault(follow, {})
        behind, added = self._unsent_bytes > BATCH_BYTES, 0
        for status in statuses:
            if replaced := unsent.get(status.index):
                added -= _size_of(replaced)
            unsent[status.index] = status
            added += _size_of(status)
        self._count_unsent(added)
        crowded = behind and self._burden.unsent_bytes > MAX_UNSENT_BYTES
        if crowded or self._unsent_bytes > _MAX_UNSENT_BYTES_EACH:
            # Its client follows again, and then reads from the store at its own pace.
            self.close(Refusal(StatusCode.UNAVAILABLE, "The watcher fell too far behind."))
        self._wake.set()

    def refresh(self, follow: Follow) -> None:
        self._unread[follow] = 0
        self._wake.set()

    async def _read(self, requests: AsyncIterator[WatchRequest]) -> None:
        async for request in requests:
            for wish in request.follow:
                if wish.id in self._follows or len(self._follows) >= MAX_FOLLOWS:
                    raise invalid(f"A stream has up to {MAX_FOLLOWS:,} follows, each its own ID.")
                if self._burden.follows >= MAX_FOLLOWS:
                    # It may pass: a client's broken stream counts until the server notices.
                    why = f"{self._account.owner} has {MAX_FOLLOWS:,} follows, which is the limit."
                    raise Refusal(StatusCode.UNAVAILABLE, why)
                self._burden.follows += 1
                index = client_messages.index_of(wish.target)
                follow = Follow(self, wish.id, wish.target.job_id[:80], index, wish.only_finished)
                self._follows[wish.id] = follow
                self.refresh(follow)
            self._unfollow(request.unfollow)

    def _unfollow(self, ids: Iterable[int]) -> None:
        follows = [follow for each in ids if (follow := self._follows.pop(each, None))]
        self._burden.follows -= len(follows)
        for follow in follows:
            follow.ended = True
            self._unread.pop(follow, None)
        if follows:
            self._keeper.call(partial(_leave, follows))

    async def _write(self, context: Context) -> None:
        while True:
            if not (self._unsent or self._unread):
                self._wake.clear()
                await self._wake.wait()
            taken_bytes = self._unsent_bytes
            for response in self._take_unsent(taken_bytes):
                await context.write(response)
            self._count_unsent(-taken_bytes)
            if self._unread and (updates := await self._read_page()):
                await context.write(WatchResponse(updates=updates))

    def _count_unsent(self, size: int) -> None:
        self._unsent_bytes += size
        self._burden.unsent_bytes += size

    def _take_unsent(self, size: int) -> Iterator[WatchResponse]:
        unsent, self._unsent = self._unsent, {}
        if size > BATCH_BYTES:
            updates = (
                Update(follow_id=follow.id, statuses=statuses)
                for follow, by_index in unsent.items()
                for statuses in batches(by_index.values(), _size_of)
            )
            yield from (WatchResponse(updates=each) for each in batches(updates, Update.ByteSize))
        elif unsent:
            response = WatchResponse()
            for follow, by_index in unsent.items():
                response.updates.add(follow_id=follow.id).statuses.extend(by_index.values())
            yield response

    async def _read_page(self) -> list[Update]:
        wanted = dict(islice(self._unread.items(), _FOLLOWS_PER_READ))
        for follow in wanted:
            del self._unread[follow]
        page = await self._keeper.call(partial(_read_page, self._account, wanted))
        for follow, _, next_index in page:
            if next_index is None:
                del wanted[follow]
            else:
                wanted[follow] = next_index
        for follow, index in wanted.items():
            if not follow.ended:
                self._unread.setdefault(follow, index)  # Unless it must start again meanwhile.
        return [
            update for _, update, _ in page if update.statuses or update.caught_up or update.gone
        ]


def _size_of(status: TaskStatus) -> int:
    return status.ByteSize() + _STATUS_OVERHEAD_BYTES


def _leave(follows: list[Follow], ledger: Ledger) -> None:
    for follow in follows:
        ledger.audience.remove(follow)


def _read_page(account: Account, wanted: dict[Follow, int], ledger: Ledger) -> _Page:
    page: _Page = []
    room = BATCH_BYTES
    for follow, first_index in wanted.items():
        update, next_index = Update(follow_id=follow.id), None
        if follow.ended or not account.may_see(ledger.store.jobs.owner_of(follow.job_id)):
            ledger.audience.remove(follow)
            update.gone = True
        else:
            ledger.audience.add(follow)
            if follow.index is None:
                next_index = _read_job(ledger, follow, first_index, update, room)
            else:
                _read_task(ledger, follow, follow.index, update)
        page.append((follow, update, next_index))
        room -= update.ByteSize()
        if room <= 0 or next_index is not None:
            break
    return page


def _read_task(ledger: Ledger, follow: Follow, index: int, update: Update) -> None:
    status = ledger.store.tasks.status(follow.job_id, index)
    if status is None:
        update.gone = True
    elif status.state.finished or not follow.only_finished:
        why = ledger.scheduler.waiting_for(follow.job_id, index)
        update.statuses.append(client_messages.status(status, why))


def _read_job(ledger: Ledger, follow: Follow, first: int, update: Update, room: int) -> int | None:
    for status in ledger.store.tasks.statuses(follow.job_id, first, follow.only_finished):
        if room <= 0:
            return status.task
        update.statuses.append(client_messages.status(status))
        room -= _size_of(update.statuses[-1])
    update.caught_up = True
    return None
