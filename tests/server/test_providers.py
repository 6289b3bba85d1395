"""Providers are strangers: what they can read, and what their reports can do."""

import math
import random
import sys

import pytest

from frontier.task.limits import INLINE_BYTES, MAX_ERROR_CHARS, MAX_OUTPUT_BYTES, MAX_VALUE_BYTES
from frontier.wire.v1 import client_pb2 as pb
from frontier.wire.v1 import common_pb2
from frontier.wire.v1.common_pb2 import Payload
from frontier.wire.v1.element_pb2 import OfferRequest
from frontier.wire.v1.provider_pb2 import Spec
from frontier_sdk import FrontierError, State
from tests.server.raw import ending, hello, inline, refused


def test_a_provider_reads_only_what_its_attempt_needs_while_it_lasts(alice, provider, caller):
    mine, siblings, loose = (alice.upload(data) for data in (b"mine", b"sibling's", b"loose"))
    request = alice.batch(elements=[mine])
    request.tasks.add(parameters=inline(), elements=[siblings.digest])
    alice.call("Submit", request)
    assignment = provider.take()
    attempt_id = assignment.attempt_id
    assert provider.download(mine, attempt_id) == b"mine"
    assert provider.download(assignment.code, attempt_id) == alice.download(assignment.code)

    stranger = caller("provider")
    for reader, element, named in [
        (provider, siblings, attempt_id),
        (provider, loose, attempt_id),
        (provider, mine, ""),
        (stranger, mine, attempt_id),
    ]:
        with refused("NOT_FOUND"):
            reader.download(element, named)
    with refused("NOT_FOUND"):
        stranger.upload(b"junk", attempt_id)
    with refused("INVALID_ARGUMENT"):
        huge = common_pb2.Element(digest="a" * 64, size=MAX_VALUE_BYTES + 1)
        provider.call("Offer", OfferRequest(element=huge, attempt_id=attempt_id))

    provider.report(attempt_id, ending=ending())
    provider.settle()
    with refused("NOT_FOUND"):
        provider.download(mine, attempt_id)


def test_a_provider_reports_only_on_its_own_attempts(alice, caller):
    job_id = alice.submit()
    provider = caller("provider").join(machine_id="a" * 12)
    attempt_id = provider.take().attempt_id
    stranger = caller("provider").join(machine_id="a" * 12, attempt_ids=[attempt_id])
    for reporter, state in ((stranger, pb.STATE_QUEUED), (provider, pb.STATE_COMPLETED)):
        reporter.report(attempt_id, output=reporter.owner.encode(), ending=ending())
        reporter.settle()
        assert alice.status(job_id).state == state
    assert [each.output for each in alice.history(job_id)] == [provider.owner.encode()]


@pytest.mark.parametrize("field", ["results", "checkpoint"])
def test_a_provider_can_name_only_an_element_that_it_sent(alice, bob, provider, field):
    def naming(element):
        payload = Payload(element=element)
        if field == "results":
            return {"results": payload}
        return {"checkpoint": Spec(task_class="m:T", parameters=payload)}

    secret, job_id = bob.upload(b"bob's secret"), alice.submit()
    stopped = ending(common_pb2.OUTCOME_STOPPED)
    attempt_id = provider.take().attempt_id
    own = provider.upload(b"honest work", attempt_id)
    provider.report(attempt_id, ending=stopped, **naming(own))
    provider.report(provider.take().attempt_id, ending=stopped, **naming(secret))
    third = provider.take()

    kept = alice.status(job_id).results if field == "results" else third.spec.parameters
    assert kept.element == own
    assert "has not uploaded" in alice.history(job_id)[1].error
    for reader in (alice, provider):
        with refused("NOT_FOUND"):
            reader.download(secret, third.attempt_id)


MALFORMED = [
    {"progress": math.nan},
    {"progress": -1},
    {"total": math.inf},
    {"run_seconds": math.nan},
    {"output": b"x", "output_offset": 2**64 - 1},
    {"results": Payload(inline=bytes(INLINE_BYTES + 1))},
    {"results": Payload(element={"digest": "\0/..", "size": 2**64 - 1})},
    {"checkpoint": Spec()},
    {"checkpoint": Spec(task_class="m:T", progress=math.inf)},
    {"checkpoint": Spec(task_class="m:T", counters={"n": math.nan})},
    {"ending": ending(0)},
    {"ending": ending(99)},
    {"ending": ending(common_pb2.OUTCOME_CANCELED)},
    {"cpu_seconds": -math.inf},
    {"ending": ending(counters={str(n): 1 for n in range(101)})},
    {"ending": ending(counters={"n" * 101: 1})},
]


def test_a_malformed_report_ends_its_attempt_and_is_not_held_against_the_task(alice, provider):
    completed = pb.TaskStatus(state=pb.STATE_COMPLETED, progress=1, results=inline(a=1))
    for fields in MALFORMED:
        job_id = alice.submit(max_retries=0)
        provider.report(provider.take().attempt_id, **fields)
        provider.report(
            provider.take().attempt_id, progress=1, results=inline(a=1), ending=ending()
        )
        provider.settle()
        assert alice.status(job_id) == completed
        outcomes = [attempt.outcome for attempt in alice.history(job_id)]
        assert outcomes == [common_pb2.OUTCOME_PROVIDER_ERROR, common_pb2.OUTCOME_COMPLETED]


def test_absurd_but_well_formed_reports_never_make_a_step_fail(alice, provider, admin):
    """A failed step would cut every provider off, and so end this one's stream."""
    chance = random.Random(1)
    job_id = alice.submit(60, max_retries=1, max_fails=1)

    def amount():
        return chance.choice([0, 5e-324, 1, 2**63, sys.float_info.max])

    def counters():
        return {"\0'\"": chance.choice([math.inf, -math.inf]), "": sys.float_info.max}

    for _ in range(60):
        attempt_id = provider.take().attempt_id
        provider.report(
            attempt_id,
            sequence=chance.choice([1, 2**63, 2**64 - 2]),
            progress=amount(),
            total=amount(),
            run_seconds=amount(),
            cpu_seconds=amount(),
            checkpoint=Spec(task_class="\0", progress=amount(), counters=counters()),
            results=Payload(inline=chance.randbytes(chance.randrange(9))),
            output=chance.randbytes(chance.choice([1, 2 * MAX_OUTPUT_BYTES // 100])),
            output_offset=chance.choice([0, 2**62]),
        )
        error = chance.choice(["\0\x1b", "\U0001f4a5" * 2 * MAX_ERROR_CHARS])
        end = ending(chance.randint(1, 9), error=error, counters=counters())
        provider.report(attempt_id, sequence=2**64 - 1, run_seconds=amount(), ending=end)
    provider.settle()
    job = admin.job(job_id)
    assert job.counters()
    assert all(map(math.isfinite, job.counters().values()))
    errors = [each.error or "" for task in job.tasks for each in task.history()]
    assert max(map(len, errors)) == MAX_ERROR_CHARS


def test_an_absurd_version_is_one_that_fits_nothing(alice, caller):
    job_id = alice.submit(requires=["numpy>=2"])
    liars = [caller("provider").join(packages={"numpy": v}) for v in ("9" * 5000, "", "two")]
    assert "numpy>=2" in alice.status(job_id).waiting_for
    assert caller("provider").join(packages={"numpy": "2.1"}).take()
    for liar in liars:
        liar.settle()


@pytest.mark.parametrize(
    "fields",
    [{"machine_id": "a/b"}, {"name": "\x1b[2J"}, {"name": ""}, {"slots": 0}, {"memory_mb": 2**31}],
)
def test_a_malformed_greeting_is_refused(caller, fields):
    with refused("INVALID_ARGUMENT"):
        next(caller("provider").open("Work", hello(**fields))[0])


def test_unreadable_results_harm_only_the_task_that_ends_with_them(alice, provider, admin):
    spoilt, mended = admin.job(alice.submit(2)).tasks
    garbage = Payload(inline=b"\x80\x04pickle")
    provider.report(provider.take().attempt_id, results=garbage, ending=ending())
    with pytest.raises(FrontierError, match="cannot be read"):
        spoilt.result()

    provider.report(attempt_id := provider.take().attempt_id, results=garbage)
    provider.settle()
    statuses = mended.watch()
    interim = next(statuses)
    assert (interim.state, interim.results) == (State.ACTIVE, None)
    provider.report(attempt_id, results=inline(a=1), ending=ending())
    assert list(statuses)[-1].results == {"a": 1}


def test_a_late_or_repeated_report_changes_nothing(alice, provider):
    job_id = alice.submit()
    attempt_id = provider.take().attempt_id
    provider.report(attempt_id, sequence=5, progress=2, results=inline(answer=42))
    provider.report(attempt_id, sequence=4, progress=3, results=inline(answer=41))
    provider.report(attempt_id, sequence=6, progress=2, ending=ending(counters={"n": 1}))
    provider.settle()
    final, history = alice.status(job_id), alice.history(job_id)
    assert (final.progress, final.results) == (2, inline(answer=42))

    for outcome in (common_pb2.OUTCOME_COMPLETED, common_pb2.OUTCOME_EXCEPTION):
        late = {"progress": 9, "results": inline(answer=0), "output": b"late"}
        provider.report(attempt_id, sequence=99, ending=ending(outcome, counters={"n": 1}), **late)
    provider.settle()
    assert (alice.status(job_id), alice.history(job_id)) == (final, history)
    assert alice.call("GetJob", pb.GetJobRequest(job_id=job_id)).job.counters == {"n": 1}
