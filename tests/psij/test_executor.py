"""Submitting, cancelling, listing and attaching, and what is refused."""

import re
import subprocess
import sys
import threading
from datetime import timedelta

import pytest
from psij import (
    InvalidJobException,
    Job,
    JobAttributes,
    JobSpec,
    JobState,
    ResourceSpecV1,
    SubmitException,
)

from frontier.wire.invite import Invite
from frontier_sdk import Program, ServerUnavailable, State
from frontier_sdk._psij import backend, outbox
from frontier_sdk._submission import Submitter
from tests.harness import PATIENCE
from tests.psij.conftest import submit, wait

HELD = JobAttributes(custom_attributes={"frontier.tags": ["nobody-has-this"], "slurm.qos": "x"})


def python(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert (ended.returncode, ended.stderr) == (0, "")
    return ended.stdout.split()


def test_importing_psij_finds_the_executor_without_loading_the_sdk():
    script = "import psij, sys; print(*psij.JobExecutor.get_executor_names(), *sys.modules)"
    assert {"frontier", "grpc", "frontier_sdk"} & set(python(script)) == {"frontier"}


def test_jobs_are_batched_and_have_their_ids_at_once(executor, owner, monkeypatch):
    sizes, add_all, submitted = [], Submitter.add_all, threading.Event()

    def counting(self, job_id, tasks):
        assert submitted.wait(PATIENCE)
        sizes.append(len(tasks))
        return add_all(self, job_id, tasks)

    monkeypatch.setattr(Submitter, "add_all", counting)
    jobs = [submit(executor, "/bin/true", attributes=HELD) for _ in range(200)]
    ids = [job.native_id for job in jobs]
    submitted.set()
    other = owner.map(Program("/bin/true"), [{}], tags="nobody-has-this")
    assert executor.list() == ids == [job.native_id for job in jobs]
    assert sum(sizes) == 200
    assert len(sizes) <= 2
    assert len(set(owner.jobs()) - {other}) == 1


def test_a_job_is_canceled_whether_unsent_or_running(executor, owner):
    unsent = Job(JobSpec("/bin/sleep", ["600"]))
    unsent.set_job_status_callback(lambda job, _: job.cancel())
    executor.submit(unsent)
    running = submit(executor, "/bin/sleep", ["600"])
    assert wait(running, JobState.ACTIVE).state == JobState.ACTIVE
    running.cancel()
    for job in unsent, running:
        assert wait(job).state == JobState.CANCELED
        assert owner.task(job.native_id).status().state is State.CANCELED
    with pytest.raises(SubmitException, match="not submitted"):
        executor.cancel(Job())


def test_jobs_outlive_the_script_that_submitted_them(executor, owner):
    script = """if True:
        import sys
        from psij import Job, JobExecutor, JobSpec
        executor = JobExecutor.get_instance("frontier", url=sys.argv[1])
        for code in range(3):
            executor.submit(job := Job(JobSpec("/bin/sh", ["-c", f"exit {code}"])))
            print(job.native_id)
    """
    ids = python(script, owner.url)
    assert executor.list() == ids
    for code, native_id in enumerate(ids):
        executor.attach(job := Job(), native_id)
        assert (wait(job).exit_code, job.native_id) == (code, native_id)
    with pytest.raises(InvalidJobException, match="submitted or attached"):
        executor.attach(job, ids[0])


def test_attaching_waits_for_a_job_that_is_on_its_way(executor, owner, connect):
    job_id = submit(executor, "/bin/true").native_id.removesuffix("-0")
    other = connect(owner.url)
    other.attach(early := Job(), f"{job_id}-1")
    other.attach(probe := Job(), f"{job_id}-0")
    wait(probe, JobState.QUEUED)  # So the first has been told that there is no such task.
    submit(executor, "/bin/false")
    assert wait(early).exit_code == 1


@pytest.mark.parametrize("native_id", ["nonsense", "0123456789abcdef-0"])
def test_attaching_to_nothing_fails_the_job(executor, native_id, monkeypatch):
    monkeypatch.setattr(backend, "_ATTACH_GRACE_SECONDS", 0.1)
    executor.attach(job := Job(), native_id)
    assert wait(job).state == JobState.FAILED
    assert re.search("no native ID|no task", job.status.message)


def test_removal_fails_the_jobs_removed_and_no_later_one(executor, owner, monkeypatch):
    monkeypatch.setattr(outbox, "_TRUSTED_SECONDS", 0)
    removed = submit(executor, "/bin/true", attributes=HELD)
    executor.list()
    owner.jobs()[0].remove()
    assert wait(removed).state == JobState.FAILED
    later = submit(executor, "/bin/true", attributes=HELD)
    assert executor.list() == [later.native_id]


def test_a_job_follows_its_own_task_though_another_took_its_number(executor, owner):
    wait(submit(executor, "/bin/true"))
    intruder = owner.jobs()[0].submit({})
    job = submit(executor, "/bin/sh", ["-c", "exit 9"])
    assert wait(job).exit_code == 9
    assert job.native_id != intruder.id


def test_a_batch_that_is_lost_fails_its_jobs_and_their_ids_are_not_reused(executor, monkeypatch):
    def refuse(*_):
        raise ServerUnavailable("It went away.")

    with monkeypatch.context() as patch:
        patch.setattr(Submitter, "add_all", refuse)
        lost = submit(executor, "/bin/true")
        assert "It went away." in wait(lost).message
    later = submit(executor, "/bin/true")
    assert (lost.status.state, wait(later).state) == (JobState.FAILED, JobState.COMPLETED)
    assert later.native_id != lost.native_id


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"resources": ResourceSpecV1(node_count=2)}, "2 nodes"),
        ({"resources": ResourceSpecV1(process_count=4, processes_per_node=2)}, "2 nodes"),
        ({"resources": ResourceSpecV1(gpu_cores_per_process=1)}, "no GPU"),
        ({"resources": ResourceSpecV1(exclusive_node_use=True)}, "shared with its owner"),
        ({"resources": ResourceSpecV1(process_count=999), "launcher": "multiple"}, "not 999"),
        ({"launcher": "mpirun"}, "no MPI"),
        ({"launcher": "srun"}, "no MPI"),
        ({"executable": None}, "no executable"),
        ({"executable": "./absent"}, "Cannot read executable"),
        ({"arguments": ["a\0"]}, "NUL"),
        ({"environment": {"A=B": "c"}}, "cannot name a variable"),
        ({"stdin_path": "absent"}, "Cannot read stdin_path"),
        ({"pre_launch": "."}, "plain file"),
        ({"stdout_path": "absent/out"}, "Cannot write stdout_path"),
        ({"attributes": JobAttributes(duration=timedelta())}, "positive"),
        ({"attributes": JobAttributes(custom_attributes={"frontier.quorom": 2})}, "'quorum'"),
        ({"attributes": JobAttributes(custom_attributes={"frontier.attributes": 2})}, "a dict"),
    ],
)
def test_a_refused_job_stays_new(executor, tmp_path, fields, complaint):
    job = Job(JobSpec(**{"executable": "/bin/true", "directory": tmp_path, **fields}))
    with pytest.raises(InvalidJobException, match=complaint):
        executor.submit(job)
    assert (job.status.state, job.executor, job.native_id) == (JobState.NEW, None, None)


def test_an_absent_server_is_transient_and_the_job_can_be_submitted_again(
    grid, connect, monkeypatch
):
    monkeypatch.setattr(outbox, "_TRUSTED_SECONDS", 0)
    monkeypatch.setattr(outbox, "PROBE_SECONDS", 0)
    url = grid.invite("client", "ada")
    connected = connect(url)
    submit(connected, "/bin/true")
    connected.list()
    grid.server.kill()
    job, fresh = Job(JobSpec("/bin/true")), connect(url)
    for executor in connected, fresh:
        with pytest.raises(SubmitException) as raised:
            executor.submit(job)
        assert raised.value.transient
        assert Invite.parse(url).token not in f"{raised.value!r} {executor} {executor!r} {job}"
    grid.start_server()
    fresh.submit(job)
    assert job.native_id in fresh.list()
    with pytest.raises(InvalidJobException, match="submitted or attached"):
        fresh.submit(job)


def test_a_wrong_invite_is_not_transient(program_grid, connect, monkeypatch):
    monkeypatch.delenv("FRONTIER_URL", raising=False)
    url = program_grid.invite("provider", "grace")
    for wrong in None, url, f"x{url}":
        with pytest.raises(SubmitException) as raised:
            submit(connect(wrong), "/bin/true")
        assert not raised.value.transient
        assert Invite.parse(url).token not in repr(raised.value)
