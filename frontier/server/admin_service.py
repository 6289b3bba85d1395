"""AdminService."""

from __future__ import annotations

from frontier.scheduler.decisions import Settings
from frontier.scheduler.model import Standing
from frontier.scheduler.reputation import is_trusted
from frontier.server.gate import Context, Gate, Kind
from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.store.accounts import Role
from frontier.wire.channels import batches
from frontier.wire.v1 import admin_pb2 as pb
from frontier.wire.v1 import admin_pb2_grpc


class AdminService(admin_pb2_grpc.AdminServiceServicer):
    def __init__(self, gate: Gate, keeper: Keeper) -> None:
        self._gate = gate
        self._keeper = keeper

    async def ListOwners(self, request: pb.ListOwnersRequest, context: Context) -> None:  # type: ignore[override]
        def read(ledger: Ledger) -> list[pb.Owner]:
            return [_owner(each) for _, each in sorted(ledger.scheduler.grid.standings.items())]

        async with self._gate.admit(context, Role.ADMIN, kind=Kind.TRANSFER):
            for owners in batches(await self._keeper.call(read), pb.Owner.ByteSize):
                await context.write(pb.ListOwnersResponse(owners=owners))

    async def LiftQuarantine(
        self, request: pb.LiftQuarantineRequest, context: Context
    ) -> pb.LiftQuarantineResponse:
        async with self._gate.admit(context, Role.ADMIN):
            await self._keeper.change(lambda it: it.scheduler.quarantine_lifted(request.owner))
            return pb.LiftQuarantineResponse()

    async def UpdateProvider(
        self, request: pb.UpdateProviderRequest, context: Context
    ) -> pb.UpdateProviderResponse:
        def change(ledger: Ledger) -> None:
            if request.HasField("drained"):
                ledger.scheduler.provider_drained(request.provider, request.drained)
            if request.HasField("priority"):
                ledger.scheduler.provider_ranked(request.provider, request.priority)

        async with self._gate.admit(context, Role.ADMIN):
            await self._keeper.change(change)
            return pb.UpdateProviderResponse()

    async def Configure(
        self, request: pb.ConfigureRequest, context: Context
    ) -> pb.ConfigureResponse:
        def change(ledger: Ledger) -> Settings:
            if request.HasField("settings"):
                given = {field.name: value for field, value in request.settings.ListFields()}
                ledger.scheduler.settings_changed(Settings(**given))
            return ledger.scheduler.grid.settings

        async with self._gate.admit(context, Role.ADMIN):
            settings = await self._keeper.change(change)
            return pb.ConfigureResponse(settings=pb.Settings(**settings._asdict()))


def _owner(standing: Standing) -> pb.Owner:
    return pb.Owner(
        name=standing.owner,
        streak=standing.streak,
        confirmed=standing.confirmed,
        outvoted=standing.outvoted,
        strikes=standing.strikes,
        trusted=is_trusted(standing),
        quarantined=standing.quarantined,
        credit_seconds=standing.credit_seconds,
    )
