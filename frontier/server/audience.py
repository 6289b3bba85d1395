"""Who follows which tasks, and the news that a step has for them. This is the keeper's side."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from frontier.scheduler.core import Scheduler
from frontier.scheduler.decisions import Changes
from frontier.scheduler.model import State, Task
from frontier.server import client_messages
from frontier.wire.v1.client_pb2 import TaskStatus


class Follower(Protocol):
    """Called on the event loop."""

    def tell(self, follow: Follow, statuses: list[TaskStatus]) -> None: ...

    def refresh(self, follow: Follow) -> None:
        """Read from the store again all that this follows."""


@dataclass(eq=False, slots=True)
class Follow:
    follower: Follower
    id: int
    job_id: str
    index: int | None
    """None for the whole job."""
    only_finished: bool
    ended: bool = False


@dataclass(slots=True)
class _News:
    tasks: dict[tuple[str, int], Task | None] = field(default_factory=dict)
    """None for one that was removed."""
    jobs: set[str] = field(default_factory=set)
    """Those that changed wholesale."""
    removed_jobs: set[str] = field(default_factory=set)
    released_jobs: set[str] = field(default_factory=set)
    """Those with a precondition met, whose tasks now wait for something else."""


class Audience:
    def __init__(self) -> None:
        self._follows: dict[str, dict[int | None, set[Follow]]] = {}
        self._want_reasons: set[Follow] = set()
        self._news = _News()

    def add(self, follow: Follow) -> None:
        self._follows.setdefault(follow.job_id, {}).setdefault(follow.index, set()).add(follow)
        if follow.index is not None and not follow.only_finished:
            self._want_reasons.add(follow)

    def remove(self, follow: Follow) -> None:
        self._want_reasons.discard(follow)
        by_index = self._follows.get(follow.job_id, {})
        if follow in by_index.get(follow.index, ()):
            by_index[follow.index].remove(follow)
            if not by_index[follow.index]:
                del by_index[follow.index]
            if not by_index:
                del self._follows[follow.job_id]

    def note(self, changes: Changes) -> None:
        for task in changes.tasks:
            # Nobody who follows a whole job would see a change in a task that has not started.
            by_index = self._follows.get(job_id := task.job.spec.id)
            if by_index and (task.state is not State.QUEUED or task.index in by_index):
                self._news.tasks[job_id, task.index] = task
        self._news.jobs.update(ended.job_id for ended in changes.backlogs)
        self._news.released_jobs.update(job_id for job_id, _ in changes.met)

    def note_removal(self, job_id: str, index: int | None) -> None:
        if index is None:
            self._news.jobs.add(job_id)
            self._news.removed_jobs.add(job_id)
        else:
            self._news.tasks[job_id, index] = None

    def forget_news(self) -> None:
        self._news = _News()

    def deliveries(self, scheduler: Scheduler, pool_changed: bool) -> Iterator[Callable[[], None]]:
        news, self._news = self._news, _News()
        statuses: defaultdict[Follow, list[TaskStatus]] = defaultdict(list)
        for (job_id, index), task in news.tasks.items():
            if job_id in news.removed_jobs:
                continue  # Its tasks were canceled only on the way; followers hear that it is gone.
            by_index = self._follows.get(job_id, {})
            for follow in (*by_index.get(None, ()), *by_index.get(index, ())):
                if task is None:
                    statuses[follow].append(TaskStatus(index=index, removed=True))
                elif task.finished or not follow.only_finished:
                    why = scheduler.waiting_for(job_id, index) if follow.index is not None else ""
                    statuses[follow].append(client_messages.status(task, why))
        for follow, told in statuses.items():
            yield partial(follow.follower.tell, follow, told)

        stale = set(self._want_reasons) if pool_changed else set()
        for job_id in news.jobs:
            stale.update(*self._follows.get(job_id, {}).values())
        for job_id in news.released_jobs:
            for follows in self._follows.get(job_id, {}).values():
                stale |= follows & self._want_reasons
        for follow in stale:
            yield partial(follow.follower.refresh, follow)
