"""The routes about jobs and tasks. Each has the keeper run its inner function."""

from __future__ import annotations

import asyncio
import dataclasses
import time
from functools import partial

from frontier.scheduler.model import Payload, State
from frontier.server import actions, rights
from frontier.server.ledger import Ledger
from frontier.server.refusal import invalid, no_such
from frontier.server.web import views
from frontier.server.web.call import Call, read_fields, text_field
from frontier.server.web.views import Json
from frontier.store.history import AttemptRecord
from frontier.store.listing import ListedTask, Place
from frontier.task.limits import MAX_OUTPUT_BYTES

_ATTEMPTS_SHOWN = 200
_ATTEMPTS_PER_TURN = 20
_STATES = {state.name.lower(): state for state in State}


async def list_jobs(call: Call) -> Json:
    limit, (newest,) = call.limit, call.cursor(1) or [Place().job_number]

    def read(ledger: Ledger) -> Json:
        found = ledger.store.jobs.newest(call.account.scope, newest, limit + 1)
        return {
            "jobs": [views.job(record, ledger.scheduler) for record in found[:limit]],
            "next": str(found[limit].number) if len(found) > limit else None,
        }

    return await call.keeper.call(read)


async def get_job(call: Call) -> Json:
    def read(ledger: Ledger) -> Json:
        record = rights.job(ledger, call.account, call.id)
        return views.job(record, ledger.scheduler) | {
            "counters": ledger.store.jobs.counters(call.id),
            "options": dataclasses.asdict(record.spec.options),
        }

    return await call.keeper.call(read)


async def cancel_job(call: Call) -> Json:
    await read_fields(call.request)
    await call.keeper.change(partial(actions.cancel, call.account, call.id, None))
    return {}


async def list_tasks(call: Call) -> Json:
    limit, start, job_id = call.limit, Place(*call.cursor(2)), call.text("job")
    state = call.text("state")
    if state and state not in _STATES:
        raise invalid(f"There is no state {state[:80]!r}. Use one of {', '.join(_STATES)}.")

    def read(ledger: Ledger) -> Json:
        if job_id:
            rights.job(ledger, call.account, job_id)
        found = ledger.store.listing.tasks(
            call.account.scope, job_id, _STATES[state] if state else None, start, limit + 1
        )
        jobs = {each: rights.job(ledger, call.account, each) for each in {t.job_id for t in found}}
        return {
            "tasks": [views.task(t, jobs[t.job_id], ledger.scheduler) for t in found[:limit]],
            "next": f"{found[-1].job_number}.{found[-1].task}" if len(found) > limit else None,
        }

    return await call.keeper.call(read)


async def get_task(call: Call) -> Json:
    task = job_id, index = call.task

    def read(ledger: Ledger) -> tuple[Json, Payload, Payload | None, list[AttemptRecord]]:
        status = rights.task(ledger, call.account, *task)
        job, history = rights.job(ledger, call.account, job_id), ledger.store.history
        reason, error = status.failure or (None, None)
        listed = ListedTask(
            job.number, job_id, index, status.state, status.progress, status.total, reason, error
        )
        records = history.latest_attempts(*task, _ATTEMPTS_SHOWN)
        described = views.task(listed, job, ledger.scheduler) | {
            "owner": job.spec.owner,
            "task_class": job.spec.task_class,
            "created_at": job.created_at,
            "now": time.time(),
            "waiting_for": ledger.scheduler.waiting_for(*task) or None,
            "attempts_omitted": history.count_attempts(*task) - len(records),
        }
        return described, ledger.store.jobs.input_of(*task).parameters, status.results, records

    def read_attempts(records: list[AttemptRecord], ledger: Ledger) -> list[Json]:
        rights.task(ledger, call.account, *task)
        history = ledger.store.history
        return [
            views.attempt(
                each, history.checkpoints(*task, each.number), history.reach(*task, each.number)
            )
            for each in records
        ]

    described, parameters, results, records = await call.keeper.call(read)
    described["attempts"] = []
    for first in range(0, len(records), _ATTEMPTS_PER_TURN):
        some = records[first : first + _ATTEMPTS_PER_TURN]
        described["attempts"] += await call.keeper.call(partial(read_attempts, some))
    for name, payload in (("parameters", parameters), ("results", results)):
        described[name] = await asyncio.to_thread(views.value, payload)
    return described


async def get_logs(call: Call) -> Json:
    task, wanted = call.task, call.number("attempt", 2**31)

    def read(ledger: Ledger) -> Json:
        rights.task(ledger, call.account, *task)
        history = ledger.store.history
        numbers = [wanted] if wanted else history.latest_to_print(*task, _ATTEMPTS_SHOWN + 1)
        logs, room, truncated = [], MAX_OUTPUT_BYTES, len(numbers) > _ATTEMPTS_SHOWN
        for number in numbers[:_ATTEMPTS_SHOWN]:
            record = history.attempt_after(*task, number - 1)
            if record is None or record.number != number:
                if wanted:
                    raise no_such("attempt", str(wanted))
                continue
            output = history.output(*task, number)[-room:] if room else b""
            room -= len(output)
            truncated |= len(output) < history.reach(*task, number)
            if output:
                about = {"attempt": number, "replica": record.replica, "provider": record.provider}
                logs.append(about | {"text": output.decode(errors="replace")})
        return {"logs": logs[::-1], "truncated": truncated}

    return await call.keeper.call(read)


async def cancel_task(call: Call) -> Json:
    await read_fields(call.request)
    await call.keeper.change(partial(actions.cancel, call.account, *call.task))
    return {}


async def migrate_task(call: Call) -> Json:
    to = text_field(await read_fields(call.request, "to"), "to")
    await call.keeper.change(partial(actions.migrate, call.account, *call.task, to))
    return {}
