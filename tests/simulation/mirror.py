"""Whether the store holds what the scheduler does.

Every field is compared unless it is named here, so that none is left out of the store unseen.
"""

from dataclasses import fields
from operator import attrgetter

from frontier.scheduler.model import Attempt, Replica, Standing, Task
from frontier.scheduler.pool import Provider
from tests.simulation.story import Violation


def _reader(kind, but=""):
    names = [field.name for field in fields(kind) if field.name not in but.split()]
    return names, attrgetter(*names)


_READERS = {
    Task: _reader(Task, but="job replicas agreements counters"),
    Replica: _reader(Replica, but="task attempt lost queued_as"),
    Attempt: _reader(Attempt, but="replica ended_at ending sequence weight gauge early_results"),
    Standing: _reader(Standing),
    Provider: _reader(
        Provider,
        but="quarantined cap connected leaving congested heard_at attempts load reserved_mb",
    ),
}


def check_saved(grid, saved):
    _same("the settings", grid.settings, saved.settings)
    _same_records("the standings", grid.standings, {each.owner: each for each in saved.standings})
    _same_records("the providers", grid.pool.known, {each.id: each for each in saved.providers})
    _same("the jobs", grid.jobs.keys(), {job.spec.id for job in saved.jobs})
    for stored in saved.jobs:
        name = stored.spec.id
        job = grid.jobs[name]
        _same(name, _outline(job), _outline(stored))
        _same_records(name, job.tasks, stored.tasks)
        for index, task in job.tasks.items():
            _same_records(f"{name}-{index}", _parts(task), _parts(stored.tasks[index]))


def picture(grid, job_id, index):
    """All that would be stored of an unfinished task, as a value."""
    job = grid.jobs.get(job_id)
    task = job and job.tasks.get(index)
    return task and [_READERS[type(each)][1](each) for each in (task, *_parts(task).values())]


def _outline(job):
    return job.spec, list(job.backlog), job.awaited, job.doom


def _parts(task):
    return {
        (position, role): part
        for position, replica in enumerate(task.replicas)
        for role, part in (("replica", replica), ("now", replica.attempt), ("lost", replica.lost))
        if part
    }


def _same_records(what, live, stored):
    _same(what, live.keys(), stored.keys())
    for key, record in live.items():
        names, read = _READERS[type(record)]
        if read(record) != read(stored[key]):
            for name in names:
                _same(f"{what}, {key}, {name}", getattr(record, name), getattr(stored[key], name))


def _same(what, live, stored):
    if live != stored:
        raise Violation("stored", f"{what}: the scheduler has {live}, and the store {stored}")
