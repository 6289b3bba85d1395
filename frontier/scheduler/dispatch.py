"""Matching queued work to providers.

After a dispatch no lane fits any provider with room. So the next one need try only the new lanes
against all such providers, and the old lanes against the providers that have gained room.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable

from frontier.scheduler import attempts, independence, tasks, voting
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Job, Needs
from frontier.scheduler.pool import Provider
from frontier.scheduler.queue import Lane

_Rank = tuple[bool, float, float, str]


def dispatch(grid: Grid) -> None:
    queue, pool = grid.queue, grid.pool
    open_lanes: dict[Lane, _Candidates] = {}
    if pool.opened:
        among_opened = _Market(list(pool.opened))
        open_lanes = {lane: among_opened[lane.needs] for lane in queue.lanes.values()}
        pool.opened.clear()
    among_all = _Market(pool.with_room)
    while True:
        while queue.new_lanes:
            if lane := queue.new_lanes.pop():
                open_lanes[lane] = among_all[lane.needs]
        open_lanes = {lane: found for lane, found in open_lanes.items() if lane and found}
        if not open_lanes:
            return
        lane = min(open_lanes, key=queue.order) if len(open_lanes) > 1 else next(iter(open_lanes))
        provider = open_lanes[lane].best(lane.needs)
        if provider is None:
            # All such lanes at once: dropping them one by one would cost their number squared.
            open_lanes = {lane: each for lane, each in open_lanes.items() if each.best(lane.needs)}
            continue
        work = queue.serve(lane)
        if isinstance(work, Job):
            work = tasks.open_task(grid, work, work.backlog.first()).replicas[0]
        attempts.assign(grid, work, provider)
        voting.check_if_untrusted(grid, work.task, provider.owner)


class _Market:
    """Lanes that differ only in whom they shun share one ranking of the providers."""

    def __init__(self, providers: Iterable[Provider]) -> None:
        self._providers = providers
        self._candidates: dict[Needs, _Candidates] = {}

    def __getitem__(self, needs: Needs) -> _Candidates:
        if needs.avoid or needs.barred:
            needs = needs._replace(avoid="", barred=independence.NOBODY)
        if needs not in self._candidates:
            self._candidates[needs] = _Candidates(needs, self._providers)
        return self._candidates[needs]


class _Candidates:
    """The providers that suit some needs, best first."""

    def __init__(self, needs: Needs, providers: Iterable[Provider]) -> None:
        self._prefer = needs.prefer
        self._heap = [(self._rank(each), each) for each in providers if each.suits(needs)]
        heapq.heapify(self._heap)

    def __bool__(self) -> bool:
        return bool(self._heap)

    def best(self, needs: Needs) -> Provider | None:
        # Ranks only worsen during a dispatch, so it is enough to bring the top one up to date.
        heap, shunned, found = self._heap, [], None
        while heap and not found:
            old_rank, provider = heap[0]
            if not provider.has_room(needs.memory_mb):
                heapq.heappop(heap)
            elif not provider.is_allowed(needs):
                shunned.append(heapq.heappop(heap))
            elif len(heap) > 1 and (rank := self._rank(provider)) != old_rank:
                heapq.heapreplace(heap, (rank, provider))
            else:
                found = provider
        for entry in shunned:
            heapq.heappush(heap, entry)
        return found

    def _rank(self, provider: Provider) -> _Rank:
        """A free slot first, then what the job prefers, then the least loaded."""
        merit = 0.0
        if self._prefer == "priority":
            merit = provider.priority
        elif self._prefer == "fastest":
            merit = provider.offer.speed
        return not provider.has_free_slot, -merit, provider.load / provider.offer.slots, provider.id
