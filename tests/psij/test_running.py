"""What a specification means on a real provider."""

import os
import queue
import random
import re
import subprocess
import sys
from datetime import timedelta

import pytest
from psij import Job, JobAttributes, JobSpec, JobState, ResourceSpecV1

from tests.harness import EXAMPLES, PATIENCE
from tests.psij.conftest import submit, wait


@pytest.fixture
def output(executor, tmp_path):
    def output(*arguments, **fields):
        status = wait(submit(executor, *arguments, stdout_path=tmp_path / "out", **fields))
        assert (status.state, status.exit_code) == (JobState.COMPLETED, 0), status.message
        return (tmp_path / "out").read_text()

    return output


@pytest.mark.parametrize(("code", "final"), [(0, JobState.COMPLETED), (3, JobState.FAILED)])
def test_states_come_in_order_and_streams_before_the_last(executor, tmp_path, code, final):
    data = random.Random(1).randbytes(100_000)
    (tmp_path / "in").write_bytes(data)
    streams = {"stdin_path": "in", "stdout_path": "out", "stderr_path": "err"}
    script = f"cat; printf oops >&2; exit {code}"
    job = Job(JobSpec("/bin/sh", ["-c", script], directory=tmp_path, **streams))
    states, copied = [], []

    def note(_, status):
        states.append(status.state)
        if status.final:
            copied.extend((tmp_path / name).read_bytes() for name in ("out", "err"))

    job.set_job_status_callback(note)
    seen = queue.SimpleQueue()
    executor.set_job_status_callback(lambda _, status: seen.put(status.state))
    executor.submit(job)
    assert wait(job).exit_code == code
    order = [JobState.QUEUED, JobState.ACTIVE, final]
    assert [seen.get(timeout=PATIENCE) for _ in order] == states == order
    assert copied == [data, b"oops"]


def test_only_braced_variables_are_expanded_and_only_once(output):
    pieces = ["${A}", "${UNSET}", "$A", "${", "}", "$(id)", "`id`", "*", " ", "'", '"', "\\", "\n"]
    pieces += ["${A:-x}", "--", "&", "é", "$", "{A}"]
    chance = random.Random(2)
    arguments = ["".join(chance.choices(pieces, k=chance.randrange(6))) for _ in range(200)]
    values = {"A": "a  * & $(id) ${B}", "UNSET": ""}
    environment = {"D": "$", "A": "a  * & $(id) ${D}{B}", "B": "never"}
    printed = output("printf", ["%s|", *arguments], environment=environment)
    expected = [re.sub(r"\$\{(A|UNSET)\}", lambda m: values[m[1]], each) for each in arguments]
    assert printed.split("|")[:-1] == expected


def test_the_environment_is_the_sandboxs_and_never_the_clients(output, monkeypatch):
    monkeypatch.setenv("SECRET", "hunter2")
    inherited = output("/usr/bin/env", environment={"PATH": "/x:${PATH}", "N": 1, "S": "${SECRET}"})
    assert re.search("^PATH=/x:.*/usr/bin", inherited, re.MULTILINE)
    assert {"N=1", "S="} < set(inherited.splitlines())
    assert "hunter2" not in inherited
    bare = output("/usr/bin/env", environment={"N": 1}, inherit_environment=False)
    assert {line.partition("=")[0] for line in bare.splitlines()} - {"_", "SHLVL"} == {"N"}


def test_a_local_executable_is_shipped_and_runs_between_its_scripts(output, tmp_path):
    (tmp_path / "run.sh").write_text('#!/bin/sh\necho "$GREETING $1"; echo made > trace\n')
    (tmp_path / "pre").write_text("export GREETING=hello; mkdir work; cd work; echo before\n")
    (tmp_path / "post").write_text("cat trace\n")
    scripts = {"pre_launch": "pre", "post_launch": "post", "stderr_path": "err"}
    assert output("run.sh", ["${GREETING}!"], directory=tmp_path, **scripts) == "hello hello!\n"
    assert (tmp_path / "err").read_text() == "before\nmade\n"


def test_one_path_for_both_streams_keeps_their_order(output, tmp_path):
    script = "echo 1; echo 2 >&2; echo 3"
    assert output("/bin/sh", ["-c", script], stderr_path=tmp_path / "out") == "1\n2\n3\n"


def test_the_multiple_launcher_starts_each_process(output, executor, tmp_path):
    (tmp_path / "in").write_text("all")
    several = {"launcher": "multiple", "resources": ResourceSpecV1(process_count=3)}
    script = 'echo "$_PSI_J_PROCESS_INDEX_ $(cat) $(wc -l < "$PSIJ_NODEFILE")"'
    printed = output("/bin/sh", ["-c", script], stdin_path=tmp_path / "in", **several)
    assert sorted(printed.splitlines()) == ["1 all 3", "2 all 3", "3 all 3"]
    script = "[ $_PSI_J_PROCESS_INDEX_ != 2 ] || exit 7"
    assert wait(submit(executor, "/bin/sh", ["-c", script], **several)).exit_code == 7


def test_a_stream_that_is_cut_short_fails_the_job(executor, tmp_path):
    flood = ["-c", str(2**24 + 1), "/dev/zero"]
    status = wait(submit(executor, "head", flood, stdout_path=tmp_path / "out"))
    assert (status.state, status.exit_code) == (JobState.FAILED, 0)
    assert "only the first 16,777,216 bytes" in status.message
    assert (tmp_path / "out").stat().st_size == 2**24


def test_a_failing_pre_launch_or_a_missing_program_fails_the_job(executor, tmp_path):
    (tmp_path / "pre").write_text("false\n")
    stopped = submit(executor, "echo", directory=tmp_path, pre_launch="pre", stdout_path="out")
    missing = wait(submit(executor, "/bin/no-such-program"))
    assert (missing.state, missing.exit_code) == (JobState.FAILED, 127)
    assert "no-such-program" in missing.message
    assert (wait(stopped).exit_code, (tmp_path / "out").read_text()) == (1, "")


def test_a_job_is_ended_after_its_duration(executor):
    brief = JobAttributes(duration=timedelta(seconds=0.5))
    status = wait(submit(executor, "/bin/sleep", ["600"], attributes=brief))
    assert (status.state, status.metadata) == (JobState.FAILED, {"reason": "timed_out"})


def test_output_that_cannot_be_written_fails_the_job_and_stays_on_the_server(
    executor, owner, tmp_path
):
    (tmp_path / "gone").mkdir()
    job = Job(JobSpec("/bin/echo", ["kept"], stdout_path=tmp_path / "gone" / "out"))
    job.set_job_status_callback(
        lambda _, status: status.state == JobState.QUEUED and (tmp_path / "gone").rmdir()
    )
    executor.submit(job)
    assert wait(job).state == JobState.FAILED
    assert "Cannot write" in job.status.message
    assert owner.task(job.native_id).result()["stdout"] == b"kept\n"


def test_the_example(owner):
    ended = subprocess.run(
        [sys.executable, EXAMPLES / "psij_jobs.py"],
        env=os.environ | {"FRONTIER_URL": owner.url},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert (ended.returncode, ended.stderr) == (0, "")
    assert ended.stdout.endswith("147573952589676412927: 193707721 761838257287\n")
