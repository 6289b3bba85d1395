import pytest

from frontier.task.limits import INLINE_BYTES, MAX_ELEMENTS_PER_TASK
from frontier.wire.channels import BATCH_TASKS
from frontier.wire.v1 import client_pb2 as pb
from tests.server.raw import RawClient, refused


def test_a_batch_sent_again_makes_no_second_task_even_after_a_restart(grid):
    alice = RawClient(grid.invite("client", "alice"))
    first = alice.batch(3)
    second = pb.SubmitRequest(job_id=first.job_id, batch_id="2" * 16, tasks=first.tasks[:2])

    def send_both():
        return [alice.call("Submit", each).first_index for each in (first, second)]

    assert send_both() == send_both() == [0, 3]
    grid.server.kill()
    alice.channel.close()
    grid.start_server()
    alice = RawClient(alice.url)
    with alice.channel:
        assert send_both() == [0, 3]
        assert alice.indexes(first.job_id) == [0, 1, 2, 3, 4]
        second.batch_id = "3" * 16
        assert send_both() == [0, 5]


SPOILERS = {
    "job ID": lambda request: setattr(request, "job_id", "../x"),
    "batch ID": lambda request: setattr(request, "batch_id", ""),
    "class": lambda request: setattr(request.job, "task_class", "x" * 501),
    "options": lambda request: setattr(request.job.options, "checkpoint_interval", float("nan")),
    "tasks": lambda request: request.tasks.extend([pb.TaskInput()] * BATCH_TASKS),
    "inline": lambda request: request.tasks.add(parameters={"inline": bytes(INLINE_BYTES + 1)}),
    "elements": lambda request: request.tasks.add(elements=["a"] * (MAX_ELEMENTS_PER_TASK + 1)),
}


@pytest.mark.parametrize("part", SPOILERS)
def test_a_malformed_batch_stores_nothing(alice, part):
    request = alice.batch()
    SPOILERS[part](request)
    with refused("INVALID_ARGUMENT"):
        alice.call("Submit", request)
    assert not alice.call("ListJobs", pb.ListJobsRequest()).jobs


def test_grpcs_limit_on_a_message_is_not_raised(alice):
    request = alice.batch()
    request.tasks[0].parameters.inline = bytes(4 * 2**20)
    with refused("RESOURCE_EXHAUSTED", "larger than max"):
        alice.call("Submit", request)
