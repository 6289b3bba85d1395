"""Telling providers when the hosts of a job, or of its code, are of no more use.

Only jobs that ask for this cost anything. It is not stored: after a restart of the server, a host
that is never told of ends when it has been idle long enough.
"""

from __future__ import annotations

from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Job


def job_began(grid: Grid, job: Job) -> None:
    grid.jobs_by_code[_code_of(job)] += 1


def job_placed(grid: Grid, job: Job, provider_id: str) -> None:
    recycle = job.spec.options.recycle
    if recycle.get("job_completion"):
        grid.hosts_of.setdefault(job.spec.id, {})[provider_id] = None
    if recycle.get("unreferenced"):
        grid.hosts_of.setdefault(_code_of(job), {})[provider_id] = None


def job_ended(grid: Grid, job: Job) -> None:
    _release(grid, job.spec.id)
    code = _code_of(job)
    grid.jobs_by_code[code] -= 1
    if not grid.jobs_by_code[code]:
        del grid.jobs_by_code[code]
        _release(grid, code)


def _code_of(job: Job) -> str:
    return f"{job.spec.code.digest} {job.spec.owner}"


def _release(grid: Grid, key: str) -> None:
    for provider_id in grid.hosts_of.pop(key, ()):
        if grid.pool.get(provider_id):
            grid.commands.orders[provider_id].release.append(key)
