import random

from frontier_provider.shift import Reason
from frontier_sdk.cli._pilot.papers import Report
from frontier_sdk.cli._pilot.roster import Roster

IDLE = Report(0, reason=Reason.NO_WORK)
FULL = Report(0, reason=Reason.TIME_UP, runs=2, interrupted=2)
HALF_FULL = Report(0, reason=Reason.TIME_UP, runs=2, interrupted=1)


def take_all(roster, now=0):
    return list(iter(lambda: roster.take(now), None))


def test_the_number_of_pilots_follows_the_work():
    roster = Roster(pilots=3, slots=2, retries=0)
    assert len(take_all(roster)) == 3
    for report, successors in [(FULL, 1), (IDLE, 0), (IDLE, 0), (HALF_FULL, 1), (FULL, 2)]:
        roster.ended(report)
        assert len(take_all(roster)) == successors
    roster.ended(IDLE)
    assert not roster.over
    roster.ended(IDLE)
    assert roster.over


def test_failures_are_retried_later_and_later_and_then_no_more():
    roster, now, waits = Roster(pilots=1, slots=1, retries=3), 0, []
    while wait := roster.failed(roster.take(now), None, now):
        assert roster.take(now + wait - 0.1) is None
        waits.append(wait)
        now += wait
    assert waits == [1, 4, 16]
    assert roster.over
    assert roster.gave_up


def test_a_pilot_that_was_killed_after_long_service_does_not_use_up_the_retries():
    roster = Roster(pilots=1, slots=1, retries=1)
    for now in (1000, 2000, 3000):
        assert roster.failed(roster.take(now), Report(started_at=now - 900), now) == 1


def test_one_bad_node_is_no_error_if_the_others_finish_the_work():
    roster = Roster(pilots=2, slots=1, retries=0)
    roster.failed(take_all(roster)[0], None, 0)
    roster.ended(IDLE)
    assert roster.over
    assert not roster.gave_up


def test_there_are_never_more_pilots_than_allowed():
    for seed in range(50):
        chance, roster, out, now = random.Random(seed), Roster(4, slots=2, retries=2), [], 0
        while now < 10_000 and (out := out + take_all(roster, now := now + 100)):
            assert len(out) <= 4
            vacancy, report = out.pop(), chance.choice([IDLE, FULL, FULL, HALF_FULL, None])
            if report:
                roster.ended(report)
            else:
                roster.failed(vacancy, None, now)
        assert roster.over == (not out and not roster.vacancies)
