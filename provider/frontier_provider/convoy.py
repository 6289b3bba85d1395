"""Short tasks of one job, sent to a host together.

Waking the host and the engine in turn costs up to a millisecond for each. So a host is told
of the tasks that follow the one it is given, and goes on to them by itself while all is quiet. Each
remains an attempt of its own. Until the host says that it has begun one, that one still waits, and
may be stopped or handed back as any other.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from itertools import islice

from frontier.task.limits import INLINE_BYTES
from frontier_provider.attempt import Attempt
from frontier_provider.sandbox.channel import CONVOY_SECONDS
from frontier_provider.sandbox.contract import Ending

_LONGEST = 64
_RUNTIME = "process"
_JOBS_REMEMBERED = 256


class Convoys:
    """A job's next convoy is as long as should fit its time, and at most twice the last."""

    def __init__(self) -> None:
        self.booked: set[Attempt] = set()
        """Waiting attempts that a host has been told of, and no other may take."""
        self._paces: dict[str, tuple[int, float]] = {}
        """By job: the length of its next convoy, and the seconds that a task takes."""

    def book(self, head: Attempt, waiting: Iterable[Attempt], most: int) -> dict[Attempt, bytes]:
        """Those from the front of the line that may follow `head`, with their parameters."""
        given, room = head.assignment, INLINE_BYTES
        followers: dict[Attempt, bytes] = {}
        length = min(most, self._paces.get(given.job_id, (0, 0.0))[0])
        if not length or given.runtime != _RUNTIME or given.HasField("recycle"):
            return followers
        if (kind := _kind_of(head)) is None:
            return followers
        for attempt in islice(waiting, length):
            parameters = attempt.assignment.spec.parameters.inline
            room -= len(parameters)
            if room < 0 or not parameters or _kind_of(attempt) != kind:
                break
            followers[attempt] = parameters
        self.booked.update(followers)
        return followers

    def seconds_each(self, job_id: str) -> float:
        return self._paces[job_id][1]

    def learn(self, job_id: str, tasks: int, seconds: float) -> None:
        """So many of a job's tasks have run on one host, one after another, in so long."""
        self._paces.pop(job_id, None)
        if length := min(2 * tasks - 1, int(CONVOY_SECONDS / 2 * tasks / seconds), _LONGEST):
            self._paces[job_id] = length, seconds / tasks
            if len(self._paces) > _JOBS_REMEMBERED:
                del self._paces[next(iter(self._paces))]


class Convoy:
    """Implements the sandbox's `Followers`."""

    def __init__(
        self,
        attempts: Mapping[Attempt, bytes],
        seconds_each: float,
        go_on: Callable[[Ending, float, Attempt], bool],
        release: Callable[[list[Attempt]], None],
    ) -> None:
        self._attempts = deque(attempts)
        self._parameters = attempts
        self._seconds_each = seconds_each
        self._go_on, self._release = go_on, release

    def __len__(self) -> int:
        return len(self._attempts)

    def expected_seconds(self) -> float:
        return len(self._attempts) * self._seconds_each

    def parameters(self) -> list[bytes]:
        return [self._parameters[attempt] for attempt in self._attempts]

    def advance(self, ending: Ending, at: float) -> bool:
        if not self._go_on(ending, at, self._attempts[0]):
            return False
        self._attempts.popleft()
        return True

    def shorten(self, length: int) -> None:
        if dropped := [self._attempts.pop() for _ in range(len(self._attempts) - length)]:
            self._release(dropped)


def _kind_of(attempt: Attempt) -> tuple[str, str, int] | None:
    """Equal for attempts that differ only in their parameters. None for one that needs more."""
    given = attempt.assignment
    spec = given.spec
    if attempt.checkpoint or given.elements or spec.progress or spec.counters:
        return None
    return given.job_id, spec.task_class, given.memory_mb
