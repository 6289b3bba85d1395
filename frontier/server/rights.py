"""What an account may see: its owner's jobs and elements or, for an admin, everyone's."""

from __future__ import annotations

from frontier.scheduler.model import Attempt, Element
from frontier.server.ledger import Ledger
from frontier.server.refusal import no_such
from frontier.store.accounts import Account, Role
from frontier.store.jobs import JobRecord
from frontier.store.tasks import Status


def job(ledger: Ledger, account: Account, job_id: str) -> JobRecord:
    record = ledger.store.jobs.find(job_id)
    if record is None or not account.may_see(record.spec.owner):
        raise no_such("job", job_id)
    return record


def task(ledger: Ledger, account: Account, job_id: str, index: int) -> Status:
    status = ledger.store.tasks.status(job_id, index)
    if status is None or not account.may_see(ledger.store.jobs.owner_of(job_id)):
        raise no_such("task", f"{job_id}-{index}")
    return status


def attempt(ledger: Ledger, account: Account, attempt_id: str) -> Attempt:
    found = ledger.scheduler.attempt(attempt_id)
    if found is None or found.owner != account.owner:
        raise no_such("attempt", attempt_id)
    return found


def element(ledger: Ledger, account: Account, attempt_id: str, digest: str) -> Element:
    elements = ledger.store.elements
    if account.role is Role.PROVIDER:
        found = _needed_by(ledger, attempt(ledger, account, attempt_id), digest)
    else:
        found = elements.owned(account.owner, digest)
        if found is None and account.role is Role.ADMIN:
            found = elements.used(digest)
    if found is None:
        raise no_such("element", digest)
    return found


def _needed_by(ledger: Ledger, attempt: Attempt, digest: str) -> Element | None:
    replica = attempt.replica
    job = replica.task.job.spec
    for needed in (job.code, replica.checkpoint and replica.checkpoint.parameters):
        if isinstance(needed, Element) and needed.digest == digest:
            return needed
    for wheel in job.wheels:
        if wheel.digest == digest:
            return Element(digest, wheel.size)
    return ledger.store.elements.input_of(job.id, replica.task.index, digest)
