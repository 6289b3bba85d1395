"""What both gRPC and HTTP ask of the keeper, with the checks of whose work it is."""

from __future__ import annotations

from frontier.scheduler.pool import Provider
from frontier.server import rights
from frontier.server.ledger import Ledger
from frontier.store.accounts import Account


def cancel(account: Account, job_id: str, index: int | None, ledger: Ledger) -> None:
    if index is None:
        rights.job(ledger, account, job_id)
        ledger.scheduler.job_canceled(job_id)
    else:
        rights.task(ledger, account, job_id, index)
        ledger.scheduler.task_canceled(job_id, index)


def migrate(account: Account, job_id: str, index: int, to: str, ledger: Ledger) -> None:
    rights.task(ledger, account, job_id, index)
    ledger.scheduler.migration_requested(job_id, index, to)


def connected_providers(ledger: Ledger) -> list[Provider]:
    return [each for each in ledger.scheduler.grid.pool if each.connected and not each.leaving]
