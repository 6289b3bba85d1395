"""Matching queued work to providers.

After a dispatch no lane fits any provider with room. So the next one need try only the new lanes
against all such providers, and the old lanes against the providers that have gained room.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable

from frontier.scheduler import lifecycle
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Job, Needs
from frontier.scheduler.pool import Provider
from frontier.scheduler.queue import Lane

_Rank = tuple[bool, float, str]


def dispatch(grid: Grid) -> None:
    queue, pool = grid.queue, grid.pool
    open_lanes: dict[Lane, _Candidates] = {}
    if pool.opened:
        open_lanes = {lane: _Candidates(lane.needs, pool.opened) for lane in queue.lanes.values()}
        pool.opened.clear()
    while True:
        while queue.new_lanes:
            if lane := queue.new_lanes.pop():
                open_lanes[lane] = _Candidates(lane.needs, pool.with_room)
        open_lanes = {lane: found for lane, found in open_lanes.items() if lane and found}
        if not open_lanes:
            return
        lane = min(open_lanes, key=queue.order)
        if provider := open_lanes[lane].best():
            work = queue.serve(lane)
            if isinstance(work, Job):
                work = lifecycle.open_task(grid, work, work.backlog.first()).replicas[0]
            lifecycle.assign(grid, work, provider)


class _Candidates:
    """The providers that suit a lane, best first."""

    def __init__(self, needs: Needs, providers: Iterable[Provider]) -> None:
        self._needs = needs
        self._heap = [(self._rank(each), each) for each in providers if each.suits(needs)]
        heapq.heapify(self._heap)

    def __bool__(self) -> bool:
        return bool(self._heap)

    def best(self) -> Provider | None:
        # Ranks only worsen during a dispatch, so it is enough to bring the top one up to date.
        while self._heap:
            old_rank, provider = self._heap[0]
            if not provider.has_room(self._needs.memory_mb):
                heapq.heappop(self._heap)
            elif (rank := self._rank(provider)) == old_rank:
                return provider
            else:
                heapq.heapreplace(self._heap, (rank, provider))
        return None

    def _rank(self, provider: Provider) -> _Rank:
        return not provider.has_free_slot, provider.load / provider.offer.slots, provider.id
