"""Why a task is not running, in words that follow "waiting for"."""

from __future__ import annotations

from collections.abc import Sequence

from frontier.scheduler import independence
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Job, Needs, Replica, Task
from frontier.scheduler.pool import Provider, has
from frontier.task.limits import MIB
from frontier.wheels import matching


def waiting_for(grid: Grid, job_id: str, index: int) -> str:
    """Empty for a task that is finished, or running with all that it needs to finish."""
    job = grid.jobs.get(job_id)
    if job is None:
        return ""
    if task := job.tasks.get(index):
        return _for_task(grid, task)
    return _for_backlog(grid, job) if index in job.backlog else ""


def _for_backlog(grid: Grid, job: Job) -> str:
    if job.awaited:
        others = f" and {len(job.awaited) - 1} more" if len(job.awaited) > 1 else ""
        return f"{next(iter(job.awaited))}{others} to complete"
    if job.spec.owner in grid.full_owners:
        return "room in its owner's quota: remove jobs that are no longer needed"
    if job in grid.openings:
        return "its start_after time"
    quorum = job.spec.options.quorum
    if quorum > 1:
        owners = {each.owner for each in grid.pool.available() if each.suits(job.needs)}
        if 0 < len(owners) < quorum:
            return _for_independence(quorum)
    return _for_needs(grid, job.needs)


def _for_task(grid: Grid, task: Task) -> str:
    if None in task.agreements.values():
        return "its replicas' results to be compared"
    under_way = task.under_way()
    # A pool too small for the quorum is worth telling even while another replica runs.
    unplaceable = [replica for replica in under_way if _lacks_an_owner(grid, replica)]
    if unplaceable and (
        len(unplaceable) == len(under_way) or len(task.replicas) - len(unplaceable) < task.quorum
    ):
        return _for_independence(task.quorum)
    reasons = [_for_replica(grid, replica) for replica in under_way]
    return reasons[0] if reasons and all(reasons) else ""


def _lacks_an_owner(grid: Grid, replica: Replica) -> bool:
    needs = replica.queued_as
    if not (needs and (needs.barred or needs.within)):
        return False
    anyone = needs._replace(barred=independence.NOBODY, within=independence.NOBODY)
    return _fits(grid, anyone) and not _fits(grid, needs)


def _for_independence(quorum: int) -> str:
    return (
        f"a provider of another owner: a quorum of {quorum} needs independent replicas, and too "
        "few owners are connected"
    )


def _for_replica(grid: Grid, replica: Replica) -> str:
    if attempt := replica.attempt:
        if not grid.pool[attempt.provider_id].connected:
            return f"provider {attempt.provider_name} to reconnect, or its lease to end"
        return "" if attempt.started_at is not None else f"a slot on {attempt.provider_name}"
    if replica.queued_as:
        return _for_needs(grid, replica.queued_as)
    return "the end of the pause that follows Postpone or a provider's error"


def _fits(grid: Grid, needs: Needs) -> bool:
    return any(provider.suits(needs) for provider in grid.pool.available())


def _for_needs(grid: Grid, needs: Needs) -> str:
    if grid.settings.max_tasks_per_provider == 0:
        return "an admin to raise max_tasks_per_provider from 0"
    if _fits(grid, needs):
        where = f" on {grid.pool[needs.only].offer.name}" if needs.only else ""
        return f"a free slot{where}"
    if any(provider.connected and provider.suits(needs) for provider in grid.pool):
        return (
            "a provider: those that fit are in use by their owners, drained, quarantined or leaving"
        )
    wants = [*needs.requires, *(f"the tag {tag}" for tag in sorted(needs.tags))]
    if needs.wheels:
        wants.append("a platform that the job's wheels fit")
    providers = list(grid.pool.available())
    if not providers:
        return f"a provider{' with ' * bool(wants)}{', '.join(wants)}: none is connected"
    together = ", ".join([*wants, f"{needs.memory_mb} MB of memory"])
    return f"a provider with {_lack(needs, providers) or f'{together}: none has them together'}"


def _lack(needs: Needs, providers: Sequence[Provider]) -> str:
    """Something that not one of the providers has."""
    runtimes = [
        packages
        for provider in providers
        for name, packages in provider.offer.runtimes.items()
        if needs.accepts(name)
    ]
    if not runtimes and needs.runtime == "program":
        return "--allow-programs: none was started with it"
    if not runtimes:
        return f"the {needs.runtime} runtime: none has it"
    if needs.wheels and (lack := _lack_for_wheels(needs, providers)):
        return lack
    if lacking := [r for r in needs.requires if not any(has(each, r) for each in runtimes)]:
        return f"{', '.join(lacking)}: none has that installed"
    if tags := needs.tags.difference(*(provider.offer.tags for provider in providers)):
        return f"the tag {', '.join(sorted(tags))}: none has it"
    if not any(provider.offer.trusts(needs.signer) for provider in providers):
        return "the job's key among those it trusts: all accept only listed keys"
    most_mb = max(provider.offer.memory_mb for provider in providers)
    if most_mb < needs.memory_mb:
        return f"{needs.memory_mb} MB of memory: the largest offers {most_mb} MB"
    return ""


def _lack_for_wheels(needs: Needs, providers: Sequence[Provider]) -> str:
    wheels = needs.wheels
    platforms = {p.offer.platform for p in providers if matching.RUNTIME in p.offer.runtimes}
    fitting = [each for each in platforms if not matching.unmatched(wheels, each)]
    if not fitting:
        nearest = min(sorted(platforms), key=lambda each: len(matching.unmatched(wheels, each)))
        lacking = ", ".join(sorted(matching.unmatched(wheels, nearest)))
        system = next((each for each in nearest.systems if each.startswith("manylinux")), "Linux")
        return (
            f"a platform that a wheel of {lacking} fits: the nearest has Python "
            f"{nearest.python_version} on {system}"
        )
    if not any(matching.fit(wheels, each) for each in fitting):
        needed_mb = min(matching.room_needed(wheels, each) for each in fitting) // MIB + 1
        return f"room for {needed_mb} MB of wheels: none has so large a cache"
    return ""
