import pytest

from frontier.scheduler.model import Element, Outcome, State
from frontier.scheduler.stalls import UNTANGLE_SECONDS
from frontier.task.codec import EMPTY, decode, encode


def results(s):
    assert s.task("job").state is State.COMPLETED
    return decode(s.task("job").results)


def start(s, names, **options):
    for name in names:
        s.connect(name)
    s.submit("job", **{"quorum": 2} | options)


def test_the_first_quorum_decides_and_the_rest_are_cancelled(s):
    start(s, "abc", replicas=3)
    third = s.on("c")
    s.answer("a", x=1, y=2)
    assert s.task("job").state is State.ACTIVE
    s.answer("b", y=2, x=1)
    assert results(s) == {"x": 1, "y": 2}
    assert third.ending.outcome is Outcome.CANCELED


def test_no_results_agree_with_empty_ones(s):
    start(s, "ab")
    s.end(s.on("a"))
    s.end(s.on("b"), results=EMPTY)
    assert s.task("job").state is State.COMPLETED


@pytest.mark.parametrize(
    "lie",
    [
        {"results": encode({"x": 666}).data},
        {"results": b"garbage"},
        {"outcome": Outcome.EXCEPTION},
        {"outcome": Outcome.CRASHED},
        {"outcome": Outcome.OUT_OF_MEMORY},
    ],
)
def test_one_liar_can_neither_forge_nor_fail_nor_inflate_progress(s, lie):
    start(s, "abc", max_retries=0, memory_mb=4096)
    s.end(s.on("a"), progress=1e18, total=1e18, **lie)
    assert not s.holding("c")
    s.report(s.on("b"), 5)
    s.answer("b", x=1)
    s.report(s.on("c"), 5)
    s.answer("c", x=1)
    assert results(s) == {"x": 1}
    assert (s.task("job").progress, s.task("job").total) == (5, None)


def test_failures_that_agree_fail_the_task_without_interim_results(s):
    start(s, "ab")
    s.end(s.on("a"), Outcome.EXCEPTION, "boom", results=b"interim")
    s.end(s.on("b"), Outcome.EXCEPTION, "boom")
    assert (s.task("job").failure, s.task("job").results) == (("exception", "boom"), None)


@pytest.mark.parametrize(("names", "votes"), [("abc", 3), ("abcd", 4), ("abcdefg", 5)])
def test_disagreement_ends_in_no_quorum(s, names, votes):
    start(s, names)
    for name in names:
        if s.holding(name):
            s.answer(name, x=name)
    s.wait(2)
    assert s.task("job").failure.reason == "no_quorum"
    assert len(s.started) == votes
    assert not s.grid.standings


def test_a_tie_waits_for_a_third_owner(s):
    start(s, "ab")
    s.answer("a", x=1)
    s.answer("b", x=2)
    s.wait(2 * UNTANGLE_SECONDS)
    assert "another owner" in s.why("job")
    s.connect("c")
    s.answer("c", x=2)
    assert results(s) == {"x": 2}


def test_large_results_are_compared_by_the_server(s):
    start(s, "ab", tolerance=1e-6)
    one, other = Element("1" * 64, 10**6), Element("2" * 64, 10**6)
    s.end(s.on("a"), results=one)
    s.end(s.on("b"), results=other)
    (comparison,) = s.commands.compare
    assert (set(comparison.payloads), comparison.tolerance) == ({one, other}, 1e-6)
    assert len(s.started) == 2
    s.scheduler.results_compared(comparison, True)
    s.step()
    assert s.task("job").results == one


def test_two_machines_of_one_owner_are_one_voice(s):
    s.connect("a1", owner="a")
    s.connect("a2", owner="a")
    s.submit("job", quorum=2)
    assert not s.holding("a2")
    assert "another owner" in s.why("job")
    s.answer("a1", x=1)
    assert len(s.started) == 1


def test_a_forged_checkpoint_binds_whoever_resumes_it(s):
    start(s, "abc")
    s.report(s.on("a"), 5, checkpoint=b"forged")
    s.lose("a")
    assert s.on("c").start_progress == 5
    s.answer("c", x=666)
    s.answer("b", x=1)
    s.connect("a")
    assert not s.holding("a")
    assert not s.holding("c")
    s.connect("d")
    s.answer("d", x=1)
    assert results(s) == {"x": 1}
    assert [s.grid.standings[owner].strikes for owner in "abcd"] == [0.5, 0, 0.5, 0]


def test_a_replica_never_migrates_to_an_owner_of_its_sibling(s):
    start(s, "ab")
    s.report(s.on("a"), 5, checkpoint=b"five")
    s.answer("b", x=1)
    s.lose("a")
    assert not s.holding("b")
    assert "another owner" in s.why("job")


def test_an_owner_who_left_nothing_behind_is_free_again(s):
    start(s, "ab")
    s.report(s.on("a"), 5)
    s.report(s.on("b"), 5, checkpoint=b"five")
    s.scheduler.provider_drained("a", True)
    s.end(s.on("a"), Outcome.STOPPED)
    assert s.task("job").replicas[0].owners == set()


def test_the_second_owner_is_saved_for_the_second_replica(s):
    start(s, "a")
    s.report(s.on("a"), 5, checkpoint=b"five")
    s.lose("a")
    s.connect("b")
    assert s.on("b").replica.number == 1


def test_a_lost_attempt_is_not_revived_if_its_owner_has_joined_a_sibling(s):
    s.connect("a1", owner="a")
    s.submit("job", quorum=2)
    lost = s.on("a1")
    s.report(lost, 5)
    s.lose("a1")
    s.connect("a2", owner="a")
    s.connect("a1", owner="a", held=[lost.id])
    assert len(s.grid.attempts) == 1


def test_owners_bound_up_in_too_few_replicas_start_again_after_a_while(s):
    start(s, "abc")
    s.report(s.on("a"), 5, checkpoint=b"five")
    s.lose("a")
    s.answer("c", x=1)
    s.answer("b", x=666)
    s.connect("a")
    s.wait(UNTANGLE_SECONDS - 60)
    assert not s.grid.attempts
    s.wait(180)
    for _ in range(2):
        (attempt,) = s.grid.attempts.values()
        assert attempt.start_progress == 0
        s.answer(attempt.provider_id, x=1)
    assert results(s) == {"x": 1}


def test_untangling_counts_every_kept_vote_towards_the_quorum(s):
    start(s, "abcd", quorum=3)
    s.answer("a", x=1)
    s.answer("b", x=1)
    s.report(s.on("c"), 5, checkpoint=b"forged")
    s.lose("c")
    s.answer("d", x=666)
    s.wait(UNTANGLE_SECONDS + 120)
    s.answer("d", x=1)
    assert results(s) == {"x": 1}


def test_a_liar_that_lags_cannot_inflate_the_total(s):
    start(s, "ab")
    s.report(s.on("b"), 5, total=10)
    s.report(s.on("a"), 1, total=1e18)
    assert (s.task("job").progress, s.task("job").total) == (1, 10)
    s.answer("a", x=1)
    s.answer("b", x=1)
    assert s.task("job").total == 10


def test_a_total_does_not_outlive_an_attempt_that_left_nothing_else(s):
    start(s, "ab")
    s.report(s.on("a"), total=1e18)
    s.scheduler.provider_drained("a", True)
    s.end(s.on("a"), Outcome.STOPPED)
    s.end(s.on("b"), Outcome.POSTPONED)
    assert s.on("b").replica.number == 0
    s.scheduler.provider_drained("a", False)
    s.wait(1)
    s.report(s.on("a"), total=1e18)
    assert s.task("job").total is None
