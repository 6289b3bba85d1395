"""Why a task is not running, in words that follow "waiting for"."""

from __future__ import annotations

from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Needs, Replica
from frontier.scheduler.pool import has


def waiting_for(grid: Grid, job_id: str, index: int) -> str:
    """Empty for a task that is running or finished."""
    job = grid.jobs.get(job_id)
    if job is None:
        return ""
    if task := job.tasks.get(index):
        reasons = [_for_replica(grid, replica) for replica in task.replicas]
        return reasons[0] if all(reasons) else ""
    return _for_needs(grid, job.needs) if index in job.backlog else ""


def _for_replica(grid: Grid, replica: Replica) -> str:
    if attempt := replica.attempt:
        if not grid.pool[attempt.provider_id].connected:
            return f"provider {attempt.provider_name} to reconnect, or its lease to end"
        return "" if attempt.started_at is not None else f"a slot on {attempt.provider_name}"
    if replica.queued_as:
        return _for_needs(grid, replica.queued_as)
    return "the pause after Postpone to end"


def _for_needs(grid: Grid, needs: Needs) -> str:
    providers = list(grid.pool.available())
    if any(provider.suits(needs) for provider in providers):
        where = f" on {grid.pool[needs.only].offer.name}" if needs.only else ""
        return f"a free slot{where}"
    if not providers:
        wanted = f" with {', '.join(needs.requires)}" if needs.requires else ""
        return f"a provider{wanted}: none is connected"
    runtimes = [
        packages
        for provider in providers
        for name, packages in provider.offer.runtimes.items()
        if needs.runtime in ("auto", name)
    ]
    if not runtimes:
        return f"a provider with the {needs.runtime} runtime: none has it"
    lacking = [r for r in needs.requires if not any(has(packages, r) for packages in runtimes)]
    if lacking:
        return f"a provider with {', '.join(lacking)}: none has that installed"
    most_mb = max(provider.offer.memory_mb for provider in providers)
    if most_mb < needs.memory_mb:
        return f"a provider with {needs.memory_mb} MB of memory: the largest offers {most_mb} MB"
    wants = ", ".join([*needs.requires, f"{needs.memory_mb} MB of memory"])
    return f"a provider with all of {wants}: none has them together"
