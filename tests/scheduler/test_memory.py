"""Running out of memory where replicas compete for the large machines."""

import pytest

from frontier.scheduler.model import Outcome, State
from frontier.scheduler.pool import MEMORY_SECONDS
from frontier.scheduler.stalls import UNTANGLE_SECONDS

SMALL, LARGE = 512, 1024


def run_honestly(s):
    """The task needs a large machine. Gives the scheduler time to untangle it twice."""
    for _ in range(3):
        while s.grid.attempts:
            attempt = next(iter(s.grid.attempts.values()))
            if attempt.memory_mb < LARGE:
                s.end(attempt, Outcome.OUT_OF_MEMORY)
            else:
                s.answer(attempt.provider_id, x=1)
        s.wait(UNTANGLE_SECONDS + 120)


@pytest.fixture
def bound(s):
    """Both large machines have a hand in replica 0, which has completed. `a` runs replica 1."""
    s.connect("large1", memory_mb=LARGE)
    s.submit("job", quorum=2)
    s.connect("a", memory_mb=SMALL)
    s.connect("large2", memory_mb=LARGE)
    s.scheduler.migration_requested("job", 0, "large2")
    s.end(s.on("large1"), Outcome.STOPPED, checkpoint=b"state")
    s.answer("large2", x=1)


@pytest.mark.usefixtures("bound")
def test_small_machines_cannot_outvote_large_ones_that_are_bound_to_a_sibling(s):
    s.connect("b", memory_mb=SMALL)
    run_honestly(s)
    assert s.task("job").state is State.COMPLETED


@pytest.mark.usefixtures("bound")
def test_a_liar_and_a_small_machine_do_not_amount_to_no_quorum(s):
    s.connect("liar", memory_mb=SMALL)
    s.end(s.on("a"), Outcome.OUT_OF_MEMORY)
    s.answer("liar", x=666)
    run_honestly(s)
    assert s.task("job").state is State.COMPLETED


@pytest.mark.usefixtures("bound")
def test_untangling_does_not_go_round_on_an_owner_whose_large_machine_is_away(s):
    s.connect("0-large", owner="0", memory_mb=LARGE)
    s.lose("0-large")
    s.end(s.on("a"), Outcome.OUT_OF_MEMORY)
    s.connect("0-small", owner="0", memory_mb=SMALL)
    run_honestly(s)
    assert s.task("job").state is State.COMPLETED


def test_an_owner_who_ran_out_has_another_say_with_a_larger_machine(s):
    s.connect("a", memory_mb=SMALL)
    s.connect("b", memory_mb=LARGE)
    s.submit("job", quorum=2)
    run_honestly(s)
    assert s.task("job").state is State.ACTIVE
    s.connect("a2", owner="a", memory_mb=LARGE)
    run_honestly(s)
    assert s.task("job").state is State.COMPLETED


@pytest.mark.usefixtures("bound")
def test_a_task_that_has_grown_fails_once_the_large_machines_are_gone_for_good(s):
    s.connect("b", memory_mb=SMALL)
    s.end(s.on("a"), Outcome.OUT_OF_MEMORY)
    s.end(s.on("b"), Outcome.OUT_OF_MEMORY)
    s.lose("large1")
    s.lose("large2")
    assert s.task("job").state is State.ACTIVE
    s.wait(120, wall_jump=MEMORY_SECONDS)
    assert s.task("job").failure.reason == "out_of_memory"
