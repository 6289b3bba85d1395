"""The work that is ready to run, in the order it deserves.

Work with the same `Needs` shares a lane, so a lane that fits nowhere holds up no other. Within a
lane the order is priority, then round robin between owners, then between an owner's jobs. Within a
job, replicas that were begun go before the backlog. Nothing here costs more for a longer queue.
"""

from __future__ import annotations

from bisect import insort
from collections import OrderedDict

from frontier.scheduler.model import Job, Needs, Replica

Work = Replica | Job
"""A job stands for its whole backlog."""

_Line = OrderedDict[Work, None]
_Jobs = OrderedDict[Job, _Line]
_Owners = OrderedDict[str, _Jobs]


class Lane:
    def __init__(self, needs: Needs) -> None:
        self.needs = needs
        self._levels: dict[int, _Owners] = {}
        self._priorities: list[int] = []

    def __bool__(self) -> bool:
        return bool(self._priorities)

    def head(self) -> tuple[Job, Work]:
        owners = self._levels[self._priorities[-1]]
        job, line = next(iter(next(iter(owners.values())).items()))
        return job, next(iter(line))

    def add(self, job: Job, work: Work) -> None:
        priority, owner = job.spec.options.priority, job.spec.owner
        if priority not in self._levels:
            self._levels[priority] = OrderedDict()
            insort(self._priorities, priority)
        jobs = self._levels[priority].setdefault(owner, OrderedDict())
        line = jobs.setdefault(job, OrderedDict())
        line[work] = None
        if job in line:
            line.move_to_end(job)

    def discard(self, job: Job, work: Work) -> None:
        priority, owner = job.spec.options.priority, job.spec.owner
        try:
            owners = self._levels[priority]
            line = owners[owner][job]
            del line[work]
        except KeyError:
            return
        if not line:
            del owners[owner][job]
        if not owners[owner]:
            del owners[owner]
        if not owners:
            del self._levels[priority]
            self._priorities.remove(priority)

    def send_to_back(self, job: Job) -> None:
        owners = self._levels[job.spec.options.priority]
        owners.move_to_end(job.spec.owner)
        owners[job.spec.owner].move_to_end(job)


class Queue:
    def __init__(self) -> None:
        self.lanes: dict[Needs, Lane] = {}
        self.new_lanes: list[Lane] = []
        """Those made since the last dispatch, which no provider has been tried for."""
        self._turn = 0
        self._owner_turns: dict[str, int] = {}

    def add(self, needs: Needs, job: Job, work: Work) -> None:
        lane = self.lanes.get(needs)
        if lane is None:
            lane = self.lanes[needs] = Lane(needs)
            self.new_lanes.append(lane)
        # A newcomer joins the back, or a stream of new jobs would starve the old.
        job.turn = job.turn or self._next_turn()
        lane.add(job, work)

    def discard(self, needs: Needs, job: Job, work: Work) -> None:
        lane = self.lanes.get(needs)
        if lane is not None:
            lane.discard(job, work)
            if not lane:
                del self.lanes[needs]

    def serve(self, lane: Lane) -> Work:
        """Give the head of a lane its turn. It stays queued until discarded."""
        job, work = lane.head()
        job.turn = self._owner_turns[job.spec.owner] = self._next_turn()
        lane.send_to_back(job)
        return work

    def order(self, lane: Lane) -> tuple[int, int, int, bool]:
        """Of several lanes, the one with the least of these goes first."""
        job, work = lane.head()
        owner_turn = self._owner_turns.get(job.spec.owner, 0)
        return -job.spec.options.priority, owner_turn, job.turn, work is job

    def _next_turn(self) -> int:
        self._turn += 1
        return self._turn
