"""Providers that lie, played with bare stubs beside real and honest ones."""

import secrets

import pytest

from frontier.task import codec
from frontier.task.limits import INLINE_BYTES
from frontier.wire.v1 import common_pb2
from frontier.wire.v1 import provider_pb2 as work
from frontier_sdk import FrontierError, State, TaskFailed
from tests.grid.policy_tasks import Burns, Sum
from tests.harness import eventually, watch_until
from tests.server.raw import RawProvider, ending, inline

HONEST = ("alice", "bob", "carol")
RIGHT, WRONG = {"total": 4950}, {"total": 666}


class Liar(RawProvider):
    def answer(self, results):
        attempt_id, data = self.take().attempt_id, codec.encode(results).data
        if len(data) > INLINE_BYTES:
            payload = common_pb2.Payload(element=self.upload(data, attempt_id))
        else:
            payload = common_pb2.Payload(inline=data)
        lie = ending(counters={"sums": 1000})
        self.report(attempt_id, results=payload, progress=1e6, cpu_seconds=1e6, ending=lie)
        self.settle()

    def fail(self, outcome):
        self.report(self.take().attempt_id, ending=ending(outcome, error="made up"))
        self.settle()

    def forge_a_checkpoint_and_leave(self):
        """Returns the progress that it was given to start from."""
        assignment = self.take()
        parameters = inline(start=100, **WRONG)
        forged = work.Spec(task_class=assignment.spec.task_class, parameters=parameters, progress=9)
        self.leave()
        stopped = ending(common_pb2.OUTCOME_STOPPED)
        self.report(assignment.attempt_id, checkpoint=forged, progress=9, ending=stopped)
        self.settle()
        return assignment.spec.progress


@pytest.fixture
def liar(trio_grid, boss):
    """Makes liars, which are the first to be given work. One made `like` another has its invite."""
    liars = []

    def make(like=None, **offer):
        name = f"liar-{secrets.token_hex(4)}"
        owner = like.owner if like else name
        liars.append(new := Liar(like.url if like else trio_grid.invite("provider", owner)))
        new.name, new.owner = name, owner
        new.join(name=name, memory_mb=600, **offer)  # Or tasks short of memory would await it.
        boss.admin.set_priority(name, 100 - len(liars))
        return new

    yield make
    for each in liars:
        each.channel.close()


def verdicts(handle):
    return {attempt.owner: attempt.outvoted for attempt in handle.history()}


def standing(boss, owner):
    return next(each for each in boss.admin.owners() if each.name == owner)


def await_another_owner(handle):
    return watch_until(handle, lambda status: "another owner" in (status.waiting_for or ""))


@pytest.mark.parametrize("quorum", [2, "adaptive"])
def test_forged_results_pass_alone_but_are_outvoted_in_a_quorum(boss, liar, quorum):
    mallory = liar()
    unchecked = boss.submit(Sum)
    mallory.answer(WRONG)
    assert unchecked.result() == WRONG

    job = boss.map(Sum, [{}], quorum=quorum)
    mallory.answer(WRONG)
    (checked,) = job.tasks
    assert checked.result() == RIGHT
    assert (checked.status().progress, job.counters()) == (0, {"sums": 1})
    said = verdicts(checked)
    assert said.pop(mallory.owner)
    assert list(said.values()) == [False, False]


def test_a_forged_checkpoint_misleads_one_replica_only(boss, liar):
    mallory = liar()
    unchecked = boss.submit(Sum)
    mallory.forge_a_checkpoint_and_leave()
    assert unchecked.result() == WRONG
    assert unchecked.history()[-1].owner in HONEST

    for name in HONEST:
        boss.admin.drain(name)
    first = liar()
    second = liar(like=first)
    checked = boss.submit(Sum, quorum=2)
    assert first.forge_a_checkpoint_and_leave() == 0
    assert second.forge_a_checkpoint_and_leave() == 9  # The same replica, never the other.

    boss.admin.undrain("alice")
    boss.admin.undrain("bob")
    eventually(lambda: [each.outcome for each in checked.history()][2:] == ["completed"] * 2)
    assert await_another_owner(checked).state is State.ACTIVE
    boss.admin.undrain("carol")
    assert checked.result() == RIGHT
    (misled,) = [each.owner for each in checked.history()[2:] if each.start_progress]
    assert verdicts(checked) == {first.owner: True} | {name: name == misled for name in HONEST}
    assert standing(boss, first.owner).strikes == 0.5


@pytest.mark.parametrize("outcome", [common_pb2.OUTCOME_EXCEPTION, common_pb2.OUTCOME_CRASHED])
def test_a_false_failure_ends_a_task_alone_but_not_in_a_quorum(boss, liar, outcome):
    mallory = liar()
    unchecked = boss.submit(Sum, max_retries=0)
    mallory.fail(outcome)
    with pytest.raises(TaskFailed, match="made up"):
        unchecked.result()

    checked = boss.submit(Sum, max_retries=0, quorum=2)
    mallory.fail(outcome)
    assert checked.result() == RIGHT
    assert verdicts(checked)[mallory.owner]


def test_two_machines_on_one_invite_never_make_a_quorum(boss, liar):
    tags = ["one-invite"]
    first = liar(tags=tags)
    liar(like=first, tags=tags)
    handle = boss.submit(Sum, quorum=2, tags=tags)
    first.answer(WRONG)
    assert "a quorum of 2 needs independent replicas" in await_another_owner(handle).waiting_for
    with pytest.raises(TimeoutError, match="another owner"):
        handle.result(timeout=0.1)

    liar(tags=tags).answer(WRONG)  # The same machine on an invite of its own would have done.
    assert handle.result() == WRONG


def test_spare_replicas_are_canceled_once_a_quorum_agrees(boss, liar):
    idler = liar()
    for name in HONEST:
        boss.admin.drain(name)
    handle = boss.submit(Sum, replicas=3, quorum=2)
    idler.report(idler.take().attempt_id)
    idler.settle()
    for name in HONEST:
        boss.admin.undrain(name)
    assert handle.result() == RIGHT
    assert [each.outcome for each in handle.history()] == ["canceled", "completed", "completed"]
    assert not any(verdicts(handle).values())


def test_quarantine_and_credit_outlast_a_restart_and_an_admin_lifts_it(trio_grid, boss, liar):
    mallory = liar()
    for _ in range(3):
        handle = boss.submit(Sum, quorum=2)
        mallory.answer(WRONG)
        assert handle.result() == RIGHT
    before = {each.name: each.credit_seconds for each in boss.admin.owners()}
    handle = boss.submit(Burns, {"steps": 21, "step": 1}, quorum=2)
    handle.result()
    assert len(handle.history()) == 2
    for attempt in handle.history():
        earned = standing(boss, attempt.owner).credit_seconds - before.get(attempt.owner, 0)
        assert earned == pytest.approx(attempt.cpu_seconds)
        assert 0.15 < earned < 2

    owners = boss.admin.owners()
    trio_grid.server.kill()
    trio_grid.start_server()
    assert boss.admin.owners() == owners
    record = standing(boss, mallory.owner)
    assert (record.quarantined, record.outvoted, record.credit_seconds) == (True, 3, 0)
    reformed = liar(like=mallory, tags=["reformed"])
    assert [each.name for each in boss.providers() if each.quarantined] == [reformed.name]
    handle = boss.submit(Sum, tags="reformed")
    assert "quarantined" in handle.status().waiting_for

    with pytest.raises(FrontierError, match="No owner named 'nobody'"):
        boss.admin.lift_quarantine("nobody")
    boss.admin.lift_quarantine(mallory.owner)
    reformed.answer(RIGHT)
    assert handle.result() == RIGHT
    record = standing(boss, mallory.owner)
    assert (record.quarantined, record.strikes) == (False, 0)
    assert record.credit_seconds < 100  # It claimed a million.


def test_owners_with_a_clean_record_run_alone_and_are_spot_checked(boss):
    boss.admin.drain("carol")
    boss.map(Sum, [{}] * 10, quorum=2).wait()
    assert standing(boss, "alice").trusted
    assert standing(boss, "bob").trusted
    job = boss.map(Sum, [{}] * 200, quorum="adaptive")
    assert job.results() == [RIGHT] * 200
    # A tenth at random: these bounds fail once in a billion runs.
    assert 0 < sum(len(verdicts(handle)) == 2 for handle in job.tasks) < 60


def test_votes_that_never_agree_end_as_no_quorum_with_no_results_and_no_blame(boss, liar):
    liars = [liar(tags=["discord"]) for _ in range(6)]
    handle = boss.submit(Sum, quorum=2, tags="discord")
    for total, each in enumerate(liars[:5]):
        each.answer({"total": total})
    with pytest.raises(TaskFailed, match="5 independent replicas") as failure:
        handle.result()
    assert (failure.value.reason, handle.status().results) == ("no_quorum", None)
    assert list(verdicts(handle).values()) == [False] * 5


@pytest.mark.parametrize("size", [3, 20_000], ids=["small", "large"])
def test_results_agree_within_the_tolerance_in_any_order_of_keys(boss, liar, size):
    tags = [f"reals-{size}"]
    first, second, third = (liar(tags=tags) for _ in range(3))
    reals = [1.0 + number for number in range(size)]
    results = {"a": 1, "reals": reals}
    reordered = {"reals": reals, "a": 1}
    near = {"reals": [*reals[:-1], size * (1 + 1e-9)], "a": 1}
    far = {"a": 1, "reals": [*reals[:-1], size * (1 + 1e-3)]}
    assert codec.encode(results).data != codec.encode(reordered).data

    for tolerance, rejected, accepted in [(None, near, reordered), (1e-6, far, near)]:
        handle = boss.submit(Sum, quorum=2, tolerance=tolerance, tags=tags)
        first.answer(results)
        second.answer(rejected)
        third.answer(accepted)
        assert handle.result() in (results, accepted)
        assert verdicts(handle) == {first.owner: False, second.owner: True, third.owner: False}
