import pytest

from frontier.scheduler.model import Outcome, State
from frontier.scheduler.options import ADAPTIVE
from frontier.scheduler.reputation import QUARANTINE_STRIKES, TRUSTED_STREAK


def run(s, job, liars="", **options):
    """Returns how many attempts it took."""
    before = len(s.started)
    s.submit(job, **options)
    while job in s.grid.jobs:
        name = next(a.provider_id for a in s.grid.attempts.values() if a.id.startswith(f"{job}-"))
        s.wait(1)
        s.answer(name, x=666 if name in liars else 1)
    return len(s.started) - before


@pytest.fixture
def pool(s):
    for name in "abc":
        s.connect(name)


@pytest.mark.usefixtures("pool")
def test_a_liar_is_quarantined_until_an_admin_lifts_it(s):
    for number in range(QUARANTINE_STRIKES):
        assert run(s, f"job{number}", liars="a", quorum=2) == 3
    liar, honest = s.grid.standings["a"], s.grid.standings["b"]
    assert (liar.quarantined, liar.outvoted, liar.credit_seconds) == (True, 3, 0)
    assert (honest.quarantined, honest.confirmed, honest.credit_seconds) == (False, 3, 3)
    s.connect("a2", owner="a")
    s.submit("many", 10)
    assert {attempt.owner for attempt in s.grid.attempts.values()} == {"b", "c"}
    s.scheduler.quarantine_lifted("a")
    s.step()
    assert s.holding("a")
    assert s.holding("a2")


@pytest.mark.usefixtures("pool")
def test_quarantine_takes_back_running_work(s):
    s.connect("a2", owner="a", tags=frozenset({"second"}))
    s.submit("long", tags=("second",))
    attempt = s.on("a2")
    for number in range(QUARANTINE_STRIKES):
        run(s, f"job{number}", liars="a", quorum=2)
    assert (attempt.ending.outcome, attempt.stop_reason) == (Outcome.STOPPED, "quarantined")
    assert "quarantined" in s.why("long")


def test_credit_is_no_more_than_the_time_that_passed(s):
    s.connect("a")
    s.submit("job")
    s.wait(10)
    s.end(s.on("a"), cpu_seconds=1e9)
    assert s.grid.standings["a"].credit_seconds == 11


@pytest.mark.usefixtures("pool")
def test_adaptive_quorum_checks_strangers_and_spot_checks_the_trusted(s):
    costs = [run(s, f"job{number}", quorum=ADAPTIVE) for number in range(TRUSTED_STREAK + 300)]
    assert costs[:TRUSTED_STREAK] == [2] * TRUSTED_STREAK
    assert 15 < costs[TRUSTED_STREAK:].count(2) < 45


@pytest.mark.usefixtures("pool")
def test_a_trusted_owner_who_turns_is_caught_and_never_runs_alone_again(s):
    for number in range(TRUSTED_STREAK):
        run(s, f"good{number}", quorum=ADAPTIVE)
    costs = [run(s, f"bad{number}", liars="a", quorum=ADAPTIVE) for number in range(100)]
    assert costs[costs.index(3) :][:3] == [3, 3, 3]
    assert s.grid.standings["a"].quarantined


@pytest.mark.usefixtures("pool")
def test_even_a_trusted_owner_cannot_fail_an_adaptive_task_alone(s):
    for number in range(TRUSTED_STREAK):
        run(s, f"good{number}", quorum=ADAPTIVE)
    s.submit("job", quorum=ADAPTIVE)
    assert len(s.grid.attempts) == 1
    s.end(s.on("a"), Outcome.EXCEPTION)
    assert s.task("job").state is State.ACTIVE
