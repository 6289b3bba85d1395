"""What a lying provider may send in place of a program's results."""

from types import SimpleNamespace

import numpy as np
import pytest
from psij import Job, JobState

from frontier.task import codec
from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk._elements import Elements
from frontier_sdk._psij.following import Follower
from frontier_sdk._psij.translation import Streams


@pytest.mark.parametrize("odd", [np.ones(2), "text", ["x"], {"../away": b"x"}], ids=repr)
def test_odd_results_end_the_job_and_write_only_its_streams(tmp_path, odd):
    results = dict.fromkeys(["exit_code", "stderr", "files", "stdout_dropped"], odd)
    message = pb.TaskStatus(state=pb.STATE_COMPLETED)
    message.results.inline = codec.encode({**results, "stdout": b"said"}).data
    job, streams = Job(), Streams(tmp_path / "out", tmp_path / "err")
    Follower(SimpleNamespace(elements=Elements(None)), job, None, streams, 0)._apply(message)
    assert (job.status.state, job.status.exit_code) == (JobState.COMPLETED, None)
    assert {p.name: p.read_bytes() for p in tmp_path.iterdir()} == {"out": b"said", "err": b""}
