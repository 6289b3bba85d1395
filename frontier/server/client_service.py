"""ClientService. Each method admits the caller, and has the keeper run its inner function."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from functools import partial
from itertools import islice
from typing import TypeVar

from grpc import StatusCode

from frontier.server import actions, client_messages, rights, submission
from frontier.server.gate import CLIENTS, Context, Gate, Kind
from frontier.server.housekeeping import Housekeeping
from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.server.payloads import write_payload
from frontier.server.refusal import Refusal
from frontier.server.sign_ins import SignIns
from frontier.server.watcher import Burden, Watcher
from frontier.store.accounts import Account
from frontier.store.tasks import Status
from frontier.wire.channels import batches
from frontier.wire.v1 import client_pb2 as pb
from frontier.wire.v1 import client_pb2_grpc

_T = TypeVar("_T")

_JOBS_PER_PAGE = 500
_EXPORTS_PER_PAGE = 2000
_INDEXES_PER_PAGE = 100_000


class ClientService(client_pb2_grpc.ClientServiceServicer):
    def __init__(
        self, gate: Gate, keeper: Keeper, housekeeping: Housekeeping, sign_ins: SignIns | None
    ) -> None:
        self._gate = gate
        self._keeper = keeper
        self._housekeeping = housekeeping
        self._sign_ins = sign_ins
        self._burdens: defaultdict[str, Burden] = defaultdict(Burden)

    async def Identify(self, request: pb.IdentifyRequest, context: Context) -> pb.IdentifyResponse:
        async with self._gate.admit(context, *CLIENTS) as account:
            return pb.IdentifyResponse(owner=account.owner, role=account.role)

    async def SignIn(self, request: pb.SignInRequest, context: Context) -> pb.SignInResponse:
        async with self._gate.admit(context, *CLIENTS) as account:
            if self._sign_ins is None:
                raise Refusal(
                    StatusCode.FAILED_PRECONDITION,
                    "This server has no dashboard, as it was started without --http. Its operator "
                    "can add one with `frontier server --http 127.0.0.1:7421`.",
                )
            url, certificate = self._sign_ins.site
            ticket = self._sign_ins.tickets.issue(account.token_hash)
            return pb.SignInResponse(url=url, ticket=ticket, certificate=certificate)

    async def Submit(self, request: pb.SubmitRequest, context: Context) -> pb.SubmitResponse:
        async with self._gate.admit(context, *CLIENTS) as account:
            return await self._keeper.change(partial(submission.submit, account, request))

    async def GetJob(self, request: pb.GetJobRequest, context: Context) -> pb.GetJobResponse:
        def read(account: Account, ledger: Ledger) -> pb.GetJobResponse:
            job = client_messages.job(rights.job(ledger, account, request.job_id), ledger.scheduler)
            job.counters.update(ledger.store.jobs.counters(job.id))
            return pb.GetJobResponse(job=job)

        return await self._read(context, read)

    async def ListJobs(self, request: pb.ListJobsRequest, context: Context) -> pb.ListJobsResponse:
        def read(account: Account, ledger: Ledger) -> pb.ListJobsResponse:
            after = min(request.cursor, 2**62)
            records = ledger.store.jobs.page(
                account.scope, after, _JOBS_PER_PAGE, request.id_prefix
            )
            described = (client_messages.job(record, ledger.scheduler) for record in records)
            jobs = next(batches(described, pb.Job.ByteSize), [])
            return pb.ListJobsResponse(
                jobs=jobs, cursor=records[len(jobs) - 1].number if jobs else 0
            )

        return await self._read(context, read)

    async def ListTasks(
        self, request: pb.ListTasksRequest, context: Context
    ) -> pb.ListTasksResponse:
        def read(account: Account, ledger: Ledger) -> pb.ListTasksResponse:
            rights.job(ledger, account, request.job_id)
            found = ledger.store.tasks.indexes(
                request.job_id, request.first_index, _INDEXES_PER_PAGE
            )
            return pb.ListTasksResponse(indexes=found, more=len(found) == _INDEXES_PER_PAGE)

        return await self._read(context, read)

    async def Export(self, request: pb.ExportRequest, context: Context) -> pb.ExportResponse:
        def read(account: Account, ledger: Ledger) -> pb.ExportResponse:
            rights.job(ledger, account, request.job_id)
            statuses = ledger.store.tasks.statuses(request.job_id, request.first_index, False)
            limit = min(request.limit or _EXPORTS_PER_PAGE, _EXPORTS_PER_PAGE)
            tasks = (_exported(ledger, request.job_id, each) for each in islice(statuses, limit))
            return pb.ExportResponse(tasks=next(batches(tasks, pb.ExportedTask.ByteSize), []))

        return await self._read(context, read)

    async def GetTask(self, request: pb.GetTaskRequest, context: Context) -> pb.GetTaskResponse:
        def read(account: Account, ledger: Ledger) -> pb.GetTaskResponse:
            status = rights.task(ledger, account, request.job_id, request.index)
            why = ledger.scheduler.waiting_for(request.job_id, request.index)
            return pb.GetTaskResponse(status=client_messages.status(status, why))

        return await self._read(context, read)

    async def Watch(self, requests: AsyncIterator[pb.WatchRequest], context: Context) -> None:  # type: ignore[override]
        async with self._gate.admit(context, *CLIENTS, kind=Kind.STREAM) as account:
            watcher = Watcher(self._keeper, account, self._burdens[account.owner])
            with self._gate.until_revoked(watcher, account):
                await watcher.serve(requests, context)

    async def History(self, request: pb.HistoryRequest, context: Context) -> None:  # type: ignore[override]
        def read(account: Account, after: int, ledger: Ledger) -> pb.Attempt | None:
            history, task = ledger.store.history, (request.job_id, request.index)
            rights.task(ledger, account, *task)
            record = history.attempt_after(*task, after)
            return record and client_messages.attempt(record, history.output(*task, record.number))

        async with self._gate.admit(context, *CLIENTS, kind=Kind.TRANSFER) as account:
            number = 0
            while attempt := await self._keeper.call(partial(read, account, number)):
                await context.write(pb.HistoryResponse(attempt=attempt))
                number = attempt.number

    async def Migrate(self, request: pb.MigrateRequest, context: Context) -> pb.MigrateResponse:
        def change(account: Account, ledger: Ledger) -> None:
            actions.migrate(account, request.job_id, request.index, request.to, ledger)

        await self._change(context, change)
        return pb.MigrateResponse()

    async def Cancel(self, request: pb.CancelRequest, context: Context) -> pb.CancelResponse:
        await self._change(context, partial(_cancel, request.target))
        return pb.CancelResponse()

    async def Remove(self, request: pb.RemoveRequest, context: Context) -> pb.RemoveResponse:
        await self._change(context, partial(_remove, request.target))
        await self._housekeeping.free_disk()
        return pb.RemoveResponse()

    async def ListProviders(self, request: pb.ListProvidersRequest, context: Context) -> None:  # type: ignore[override]
        def read(ledger: Ledger) -> list[pb.Provider]:
            return [client_messages.provider(p) for p in actions.connected_providers(ledger)]

        async with self._gate.admit(context, *CLIENTS, kind=Kind.TRANSFER):
            for providers in batches(await self._keeper.call(read), pb.Provider.ByteSize):
                await context.write(pb.ListProvidersResponse(providers=providers))

    async def _read(self, context: Context, function: Callable[[Account, Ledger], _T]) -> _T:
        async with self._gate.admit(context, *CLIENTS) as account:
            return await self._keeper.call(partial(function, account))

    async def _change(self, context: Context, function: Callable[[Account, Ledger], _T]) -> _T:
        async with self._gate.admit(context, *CLIENTS) as account:
            return await self._keeper.change(partial(function, account))


def _exported(ledger: Ledger, job_id: str, status: Status) -> pb.ExportedTask:
    exported = pb.ExportedTask(status=client_messages.status(status))
    write_payload(ledger.store.jobs.input_of(job_id, status.task).parameters, exported.parameters)
    return exported


def _cancel(target: pb.Target, account: Account, ledger: Ledger) -> None:
    actions.cancel(account, target.job_id, client_messages.index_of(target), ledger)


def _remove(target: pb.Target, account: Account, ledger: Ledger) -> None:
    _cancel(target, account, ledger)
    ledger.save()
    ledger.quota.note_removal(rights.job(ledger, account, target.job_id).spec.owner)
    store, job_id, index = ledger.store, target.job_id, client_messages.index_of(target)
    if index is not None:
        store.jobs.remove_task(job_id, index)
        ledger.audience.note_removal(job_id, index)
        if not rights.job(ledger, account, job_id).lone or store.tasks.indexes(job_id, 0, 1):
            return
    ledger.scheduler.job_removed(job_id)
    ledger.save()
    store.jobs.remove(job_id)
    ledger.audience.note_removal(job_id, None)
