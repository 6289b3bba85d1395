"""The routes about the grid as a whole: its counts, its providers and its limits."""

from __future__ import annotations

import time
from collections import Counter

from frontier.scheduler.model import Standing, State
from frontier.scheduler.pool import Provider
from frontier.scheduler.reputation import is_trusted
from frontier.server import actions, throughput
from frontier.server.ledger import Ledger
from frontier.server.refusal import invalid
from frontier.server.web import views
from frontier.server.web.call import Call, read_fields
from frontier.server.web.views import Json
from frontier.store.accounts import Account, Role

PROVIDER_STATES = ("working", "idle", "resting", "drained", "quarantined")

_MAX_CAP = 2**31 - 1


def summary(account: Account, ledger: Ledger) -> Json:
    totals = ledger.store.jobs.tallies.totals(account.scope)
    providers = actions.connected_providers(ledger)
    states = Counter(map(_state_of, providers))
    return {
        "jobs": totals.jobs,
        "tasks": views.counts(totals.tasks),
        "providers": {"connected": len(providers)} | {s: states[s] for s in PROVIDER_STATES},
        "slots": {
            "total": sum(each.offer.slots for each in providers),
            "available": sum(each.offer.slots for each in providers if each.available),
            # Short tasks are handed out ahead of need, so a provider may hold more than it runs.
            "busy": sum(min(len(each.attempts), each.offer.slots) for each in providers),
        },
    }


async def get_overview(call: Call) -> Json:
    account = call.account
    figures, now = await call.keeper.call(lambda ledger: summary(account, ledger)), time.time()
    series = {
        "start": throughput.series_start(now),
        "step_seconds": throughput.STEP_SECONDS,
        "completed": call.throughput.series(now, account.scope, State.COMPLETED),
        "failed": call.throughput.series(now, account.scope, State.FAILED),
    }
    about = {"now": now, "owner": account.owner, "role": account.role}
    return about | figures | {"throughput": series}


async def list_providers(call: Call) -> Json:
    def read(ledger: Ledger) -> list[Json]:
        return [
            _provider(each) | {"standing": _standing(ledger, each.owner) if is_admin else None}
            for each in actions.connected_providers(ledger)
        ]

    is_admin = call.account.role is Role.ADMIN
    providers = await call.keeper.call(read)
    return {"providers": sorted(providers, key=lambda each: (each["name"], each["id"]))}


async def set_drained(drained: bool, call: Call) -> Json:
    await read_fields(call.request)
    await call.keeper.change(lambda ledger: ledger.scheduler.provider_drained(call.id, drained))
    return {}


async def get_config(call: Call) -> Json:
    return await call.keeper.call(lambda ledger: ledger.scheduler.grid.settings._asdict())


async def change_config(call: Call) -> Json:
    fields = await read_fields(call.request, "max_tasks_per_provider")
    cap = fields.get("max_tasks_per_provider")
    if cap is not None and not (type(cap) is int and 0 <= cap <= _MAX_CAP):
        raise invalid(
            f"`max_tasks_per_provider` must be a whole number from 0 to {_MAX_CAP}, "
            "or null for no cap."
        )

    def change(ledger: Ledger) -> Json:
        ledger.scheduler.settings_changed(ledger.scheduler.grid.settings._replace(**fields))
        return ledger.scheduler.grid.settings._asdict()

    return await call.keeper.change(change)


def _state_of(provider: Provider) -> str:
    if provider.quarantined:
        return "quarantined"
    if provider.drained:
        return "drained"
    if provider.resting:
        return "resting"
    return "working" if provider.attempts else "idle"


def _provider(provider: Provider) -> Json:
    offer = provider.offer
    return {
        "id": provider.id,
        "name": offer.name,
        "owner": provider.owner,
        "state": _state_of(provider),
        "resting": provider.resting or None,
        "slots": offer.slots,
        "running": sum(each.started_at is not None for each in provider.attempts.values()),
        "memory_mb": offer.memory_mb,
        "runtimes": list(offer.runtimes),
        "tags": sorted(offer.tags),
        "speed": offer.speed,
        "priority": provider.priority,
        "drained": provider.drained,
        "quarantined": provider.quarantined,
    }


def _standing(ledger: Ledger, owner: str) -> Json:
    standing = ledger.scheduler.grid.standings.get(owner) or Standing(owner)
    return {
        "streak": standing.streak,
        "confirmed": standing.confirmed,
        "outvoted": standing.outvoted,
        "strikes": standing.strikes,
        "trusted": is_trusted(standing),
        "quarantined": standing.quarantined,
        "credit_seconds": standing.credit_seconds,
    }
