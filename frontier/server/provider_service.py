"""ProviderService: one stream for each provider, whose messages become the scheduler's events."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator
from functools import partial

from grpc import StatusCode

from frontier.scheduler.model import Element, Ending, Outcome, Report
from frontier.scheduler.pool import Offer
from frontier.server import work_messages
from frontier.server.gate import Context, Gate, Kind
from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.server.link import Link
from frontier.server.refusal import Refusal, invalid
from frontier.store.accounts import Role
from frontier.store.elements import attempt_holder
from frontier.store.usage import ROW_BYTES
from frontier.wire.channels import BATCH_BYTES
from frontier.wire.v1 import provider_pb2, provider_pb2_grpc
from frontier.wire.v1.provider_pb2 import WorkRequest, WorkResponse

_log = logging.getLogger(__name__)

_MESSAGE_OVERHEAD_BYTES = 4096
_MAX_ATTEMPT_ID_CHARS = 64
_MAX_RESTING_CHARS = 200
_GREETING_SECONDS = 60


class ProviderService(provider_pb2_grpc.ProviderServiceServicer):
    def __init__(self, gate: Gate, keeper: Keeper) -> None:
        self._gate = gate
        self._keeper = keeper

    async def Work(self, requests: AsyncIterator[WorkRequest], context: Context) -> None:  # type: ignore[override]
        async with self._gate.admit(context, Role.PROVIDER, kind=Kind.STREAM) as account:
            hello = await _greeting(requests)
            self._gate.recheck(account)  # The greeting may come long after the call began.
            offer = work_messages.read_offer(hello)
            session = _Session(account.owner, hello.machine_id, offer)
            revoked = False
            try:
                with self._gate.until_revoked(session.link, account):
                    await self._keeper.change(partial(session.greet, hello))
                    _log.info("Provider %s of %s connected.", offer.name, account.owner)
                    await session.link.run(
                        self._read(session, requests), session.link.write_to(context)
                    )
            except Refusal as refusal:
                revoked = refusal.code is StatusCode.UNAUTHENTICATED
                raise
            finally:
                _log.info("Provider %s of %s disconnected.", offer.name, account.owner)
                self._keeper.post(partial(session.part, revoked))

    async def _read(self, session: _Session, requests: AsyncIterator[WorkRequest]) -> None:
        unanswered_bytes = 0
        async for request in requests:
            # Mostly read on without waiting, so that messages share a commit; but a provider may
            # not fill the keeper's queue.
            unanswered_bytes += request.ByteSize() + _MESSAGE_OVERHEAD_BYTES
            if unanswered_bytes < BATCH_BYTES:
                self._keeper.post(partial(session.hear, request))
            else:
                await self._keeper.change(partial(session.hear, request))
                unanswered_bytes = 0
                await session.link.room.wait()


async def _greeting(requests: AsyncIterator[WorkRequest]) -> provider_pb2.Hello:
    try:
        async with asyncio.timeout(_GREETING_SECONDS):
            return (await anext(requests, WorkRequest())).hello
    except TimeoutError:
        raise Refusal(StatusCode.UNAVAILABLE, "The provider's greeting did not come.") from None


class _Session:
    """The keeper's side of one stream. Once another stream replaces it, it does nothing."""

    def __init__(self, owner: str, machine_id: str, offer: Offer) -> None:
        self.link = Link()
        self._id = f"{owner}/{machine_id}"
        self._owner = owner
        self._offer = offer

    def greet(self, hello: provider_pb2.Hello, ledger: Ledger) -> None:
        held = [attempt_id[:_MAX_ATTEMPT_ID_CHARS] for attempt_id in hello.attempt_ids]
        ledger.scheduler.provider_connected(self._id, self._owner, self._offer, held)
        if replaced := ledger.links.get(self._id):
            why = Refusal(
                StatusCode.UNAVAILABLE,
                "Another provider connected with this one's identity. Were their data directories "
                "copied? Give each a fresh one.",
            )
            ledger.after_commit(partial(replaced.close, why))
        ledger.links[self._id] = self.link
        ledger.scheduler.provider_rested(self._id, hello.resting[:_MAX_RESTING_CHARS])
        welcome = provider_pb2.Welcome(lease_seconds=ledger.scheduler.lease_seconds)
        for attempt in ledger.scheduler.grid.pool[self._id].attempts.values():
            if attempt.started_at and (printed := ledger.store.history.printed(attempt)):
                welcome.printed[attempt.id] = printed
        ledger.after_commit(partial(self.link.send, [WorkResponse(welcome=welcome)]))

    def hear(self, request: WorkRequest, ledger: Ledger) -> None:
        if ledger.links.get(self._id) is self.link:
            if request.leaving:
                ledger.scheduler.provider_leaving(self._id)
            if request.HasField("resting"):
                ledger.scheduler.provider_rested(self._id, request.resting[:_MAX_RESTING_CHARS])
            reports = [self._accept(ledger, message) for message in request.reports]
            ledger.scheduler.provider_reported(self._id, reports)

    def part(self, revoked: bool, ledger: Ledger) -> None:
        if ledger.links.get(self._id) is self.link:
            del ledger.links[self._id]
            if revoked:
                ledger.scheduler.provider_expelled(self._id)
            else:
                ledger.scheduler.provider_disconnected(self._id)

    def _accept(self, ledger: Ledger, message: provider_pb2.Report) -> Report:
        """Check a report and store its output. A malformed one ends the attempt, blamelessly."""
        attempt = ledger.scheduler.attempt(message.attempt_id)
        if attempt is None or attempt.provider_id != self._id:
            return Report(message.attempt_id[:_MAX_ATTEMPT_ID_CHARS], message.sequence)
        try:
            report = work_messages.read_report(message, partial(_uploaded, ledger, attempt.id))
        except Refusal as fault:
            ending = Ending(Outcome.PROVIDER_ERROR, f"The provider sent a bad report. {fault}")
            return Report(attempt.id, message.sequence, ending=ending)
        owner = attempt.replica.task.job.spec.owner
        size = message.ByteSize() + 2 * ROW_BYTES
        for value in (report.results, report.checkpoint and report.checkpoint.parameters):
            if isinstance(value, Element):
                size += value.size + ROW_BYTES
        ledger.quota.add(owner, size)
        if report.checkpoint and report.sequence > attempt.sequence:
            ledger.store.history.add_checkpoint(
                attempt, ledger.now.wall, report.checkpoint.progress
            )
        if (output := message.output) and not ledger.quota.is_surely_full(owner):
            ledger.store.history.add_output(attempt, message.output_offset, output)
        return report


def _uploaded(ledger: Ledger, attempt_id: str, digest: str) -> Element:
    """Were any stored digest allowed, naming one as a checkpoint would be a way to read it."""
    element = ledger.store.elements.pinned(attempt_holder(attempt_id), digest)
    if element is None:
        raise invalid("It names an element that the attempt has not uploaded.")
    return element
