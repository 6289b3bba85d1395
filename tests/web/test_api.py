"""The HTTP API, against a real server."""

import asyncio
import os
import random
import shlex
import sys
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families

from frontier.server.sign_ins import SignIns, Site
from frontier.server.web.application import make_application
from frontier.server.web.monitoring import Health
from frontier.task.limits import MAX_OUTPUT_BYTES
from frontier.wire.v1 import admin_pb2, common_pb2
from frontier.wire.v1 import client_pb2 as pb
from frontier.wire.v1 import provider_pb2 as work
from tests.harness import eventually, frontier
from tests.server.raw import ending, inline
from tests.web.api_grid import ApiGrid

APPLICATION = make_application(None, None, None, SignIns(Site("", b"")))
FILES = [route.path for route in APPLICATION.routes if route.name == "static"]
OPEN = {"/healthz", "/api/v1/session", *FILES}
GUARDED = sorted(
    (method, route.path)
    for route in APPLICATION.routes
    for method in route.methods - {"HEAD"}
    if route.path not in OPEN
)
FOR_ADMINS = ("/config", "drain")
MARKUP = '<img src=x onerror="alert(1)">'


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    grid = ApiGrid(tmp_path_factory.mktemp("api"))
    try:
        grid.admin = grid.caller("admin")
        yield grid
        assert grid.server.terminate() == 0
    finally:
        grid.server.kill()
        grid.callers[0].channel.close()


@pytest.fixture
def grid(running):
    """It is left as it was found."""
    yield running
    admin = running.admin
    for job in admin.get("jobs")["jobs"]:
        admin.call("Remove", pb.RemoveRequest(target=pb.Target(job_id=job["id"])))
    while len(running.callers) > 1:
        running.callers.pop().channel.close()
    eventually(lambda: not admin.get("providers")["providers"])
    assert not any(admin.get("overview")["tasks"].values())
    assert "Traceback" not in running.server.log


def fill(path, job_id, provider_id):
    named = {"jobs": job_id, "tasks": f"{job_id}-0", "providers": quote(provider_id, safe="")}
    for kind, name in named.items():
        path = path.replace(f"{kind}/{{id}}", f"{kind}/{name}")
        path = path.replace(f"{kind}/{{id:path}}", f"{kind}/{name}")
    assert "{" not in path, "teach this test the new route"
    return path


def metrics_of(member):
    families = text_string_to_metric_families(member.ask("GET", "/metrics").body.decode())
    return {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}


@pytest.mark.parametrize(("method", "pattern"), GUARDED)
def test_every_route_refuses_all_but_its_rightful_callers(grid, method, pattern):
    alice, bob, provider = grid.caller(), grid.caller(), grid.caller("provider").join()
    job_id = alice.submit(name="secret-name")
    provider.report(provider.take().attempt_id, output=b"secret-output")
    provider.settle()
    path = fill(pattern, job_id, grid.admin.get("providers")["providers"][0]["id"])
    holder = grid.caller("admin") if pattern.endswith(FOR_ADMINS) else alice
    session = holder.session()

    for token in (session, holder.invite.token, grid.admin.invite.token):
        assert grid.ask(method, path, token).status == 200
    for token in (None, "0" * 48, holder.ticket(), holder.url):
        assert grid.ask(method, path, token).refusal == (401, "unauthenticated")
    assert grid.ask("HEAD" if method == "GET" else method, path).status == 401
    assert grid.ask(method, path, provider.invite.token).refusal == (403, "permission_denied")
    for token in (bob.invite.token, bob.session()):
        answer = grid.ask(method, path, token)
        if pattern.endswith(FOR_ADMINS):
            assert answer.refusal == (403, "permission_denied")
        elif job_id in path:
            absent = grid.ask(method, path.replace(job_id, "0" * 16), token)
            assert answer.refusal == (404, "not_found")
            assert answer.body.replace(job_id.encode(), b"0" * 16) == absent.body
        else:
            assert answer.status == 200
            assert not [s for s in (job_id, alice.owner, "secret-") if s.encode() in answer.body]
    grid.revoke(holder)
    for token in (session, holder.invite.token):
        assert grid.ask(method, path, token).refusal == (401, "unauthenticated")


def test_a_refused_action_changes_nothing_and_a_filter_opens_no_door(grid):
    alice, bob = grid.caller(), grid.caller()
    job_id = alice.submit(2)
    assert len(alice.get(f"tasks?job={job_id}")["tasks"]) == 2
    assert bob.ask("GET", f"tasks?job={job_id}").refusal == (404, "not_found")
    assert bob.get("tasks?state=queued")["tasks"] == []
    for path in (f"jobs/{job_id}/cancel", f"tasks/{job_id}-1/cancel"):
        assert bob.ask("POST", path).status == 404
    assert alice.get(f"jobs/{job_id}")["tasks"]["queued"] == 2
    alice.post(f"tasks/{job_id}-1/cancel")
    assert [t["state"] for t in alice.get("tasks")["tasks"]] == ["queued", "canceled"]
    alice.post(f"jobs/{job_id}/cancel")
    assert alice.status(job_id).state == pb.STATE_CANCELED


def test_counts_series_and_metrics_are_the_owners_own(grid):
    alice, bob, provider = grid.caller(), grid.caller(), grid.caller("provider").join()
    before = metrics_of(grid.admin)["frontier_tasks_finished_total", "completed"]
    job_id = alice.submit(5, name=MARKUP)
    provider.report(provider.take().attempt_id, run_seconds=9, ending=ending())
    failure = ending(common_pb2.OUTCOME_EXCEPTION, error="x" * 400 + MARKUP)
    provider.report(provider.take().attempt_id, run_seconds=9, ending=failure)
    provider.report(provider.take().attempt_id, progress=1, total=4)
    provider.settle()

    counts = {"queued": 2, "active": 1, "completed": 1, "failed": 1, "canceled": 0, "total": 5}
    overview, (job,) = alice.get("overview"), alice.get("jobs")["jobs"]
    assert overview["tasks"] == job["tasks"] == grid.admin.get("overview")["tasks"] == counts
    assert (overview["jobs"], job["name"], job["progress"]) == (1, MARKUP, 2.25 / 5)
    assert overview["slots"] == {"total": 1, "available": 1, "busy": 1}
    assert [sum(overview["throughput"][state]) for state in ("completed", "failed")] == [1, 1]
    (failed,) = alice.get("tasks?state=failed")["tasks"]
    assert (failed["reason"], failed["error"]) == ("exception", failure.error[-300:])
    assert alice.get(f"tasks/{job_id}-1")["error"] == failure.error
    assert alice.get(f"tasks/{job_id}-4")["waiting_for"] == alice.status(job_id, 4).waiting_for

    theirs = bob.get("overview")
    assert not any([theirs["jobs"], *theirs["tasks"].values(), *theirs["throughput"]["completed"]])
    assert set(metrics_of(bob).values()) == {0}
    assert metrics_of(alice)["frontier_tasks", "queued"] == 2
    assert metrics_of(alice)["frontier_tasks_finished_total", "failed"] == 1
    everything = metrics_of(grid.admin)
    assert everything["frontier_providers", "working"] == 1
    assert everything["frontier_tasks_finished_total", "completed"] == before + 1


def test_a_task_tells_of_its_checkpoints_migration_results_and_logs(grid):
    alice, first = grid.caller(), grid.caller("provider").join(name="first")
    task = f"tasks/{alice.submit()}-0"
    attempt = first.take().attempt_id
    checkpoint = work.Spec(task_class="m:T", parameters=inline(at=3), progress=3)
    first.report(attempt, progress=3, checkpoint=checkpoint, output=b"one \xff\n")
    first.settle()
    second = grid.caller("provider").join(name="second")
    assert alice.get(task)["providers"] == ["first"]
    assert alice.ask("POST", f"{task}/migrate", {"to": "x"}).refusal == (409, "failed_precondition")
    alice.post(f"{task}/migrate", to="second")
    first.report(attempt, ending=ending(common_pb2.OUTCOME_STOPPED))
    results = inline(x=float("nan"), y=b"hi")
    second.report(second.take().attempt_id, results=results, output=b"two\n", ending=ending())
    second.settle()

    told = alice.get(task)
    assert told["results"]["value"] == {"x": {"$real": "NaN"}, "y": {"$bytes": "aGk="}}
    assert [
        (a["provider"], a["outcome"], a["stop_reason"], a["start_progress"], a["output_bytes"])
        for a in told["attempts"]
    ] == [("first", "stopped", "requested", 0, 6), ("second", "completed", None, 3, 4)]
    assert [[c["progress"] for c in a["checkpoints"]] for a in told["attempts"]] == [[3], []]
    logs = alice.get(f"{task}/logs")
    assert [each["text"] for each in logs["logs"]] == ["one \ufffd\n", "two\n"]
    assert not logs["truncated"]
    assert alice.get(f"{task}/logs?attempt=2")["logs"] == logs["logs"][1:]
    assert alice.ask("GET", f"{task}/logs?attempt=3").status == 404


def test_large_and_damaged_things_are_left_out_and_said_to_be(grid):
    alice, provider = grid.caller(), grid.caller("provider").join()
    request = alice.batch()
    request.tasks[0].parameters.element.CopyFrom(alice.upload(bytes(70_000)))
    alice.call("Submit", request)
    damaged = common_pb2.Payload(inline=b"\x01\xc1")
    for letter, outcome in ((b"a", "OUTCOME_RECOVERABLE"), (b"b", "OUTCOME_COMPLETED")):
        news = {"output": letter * 600_000, "results": damaged, "ending": ending(outcome)}
        provider.report(provider.take().attempt_id, **news)
    provider.settle()

    task = f"tasks/{request.job_id}-0"
    told, logs = alice.get(task), alice.get(f"{task}/logs")
    assert told["parameters"].keys() == told["results"].keys() == {"bytes", "omitted"}
    assert [len(each["text"]) for each in logs["logs"]] == [MAX_OUTPUT_BYTES - 600_000, 600_000]
    assert logs["truncated"]


def test_pages_cover_everything_once_while_more_arrives(grid):
    alice = grid.caller()
    jobs = [alice.submit(3) for _ in range(3)][::-1]
    tasks = [f"{job_id}-{index}" for job_id in jobs for index in range(3)]
    for kind, expected in (("tasks", tasks), ("jobs", jobs)):
        pages = [alice.get(f"{kind}?limit=2")]
        latecomer = alice.submit()
        while cursor := pages[-1]["next"]:
            pages.append(alice.get(f"{kind}?limit=2&cursor={cursor}"))
        assert [each["id"] for page in pages for each in page[kind]] == expected
        jobs.insert(0, latecomer)


def test_admins_drain_providers_and_alone_see_standings(grid):
    grid.caller("provider").join(name="lab", resting="on battery")
    admin, alice = grid.admin, grid.caller()
    (seen,) = alice.get("providers")["providers"]
    assert (seen["state"], seen["resting"], seen["standing"]) == ("resting", "on battery", None)
    assert admin.get("providers")["providers"][0]["standing"]["credit_seconds"] == 0
    admin.post(f"providers/{seen['id']}/drain")
    assert alice.get("overview")["providers"]["drained"] == 1
    admin.post("providers/lab/undrain")
    assert alice.get("overview")["providers"]["drained"] == 0


def test_the_cap_changes_while_the_grid_runs(grid):
    admin, alice, provider = grid.admin, grid.caller(), grid.caller("provider").join()
    paused = {"max_tasks_per_provider": 0}
    assert admin.post("config", **paused) == admin.post("config") == admin.get("config") == paused
    settings = admin.call("Configure", admin_pb2.ConfigureRequest()).settings
    assert settings.HasField("max_tasks_per_provider")
    job_id = alice.submit()
    assert "max_tasks_per_provider" in alice.get(f"tasks/{job_id}-0")["waiting_for"]
    assert admin.ask("PUT", "config", {"max_tasks_per_provider": None}).status == 200
    assert provider.take().job_id == job_id


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "saying"),
    [
        ("GET", "tasks?state=done", None, 400, "queued, active"),
        ("GET", "tasks?status=failed", None, 400, "`state`"),
        ("GET", "tasks?state=failed&state=queued", None, 400, "more than once"),
        ("GET", "tasks?limit=501", None, 400, "1 to 500"),
        ("GET", f"jobs?cursor={2**64}", None, 400, "`next`"),
        ("GET", f"tasks/{'0' * 16}-{2**64}", None, 404, "no task"),
        ("GET", "nothing", None, 404, "no such route"),
        ("GET", "/../application.py", None, 404, "no such route"),
        ("DELETE", "config", None, 405, "Allow"),
        ("POST", "config", "[" * 4000, 400, "JSON object"),
        ("POST", "config", b"\xff", 400, "JSON object"),
        ("POST", "config", " " * 4097, 413, "4096"),
        ("POST", "config", {"maxScaleUp": 1}, 400, "`max_tasks_per_provider`"),
        ("POST", "config", {"max_tasks_per_provider": True}, 400, "whole number"),
        ("POST", "config", {"max_tasks_per_provider": -1}, 400, "whole number"),
        ("POST", "config", {"max_tasks_per_provider": 2**40}, 400, "whole number"),
        ("POST", "session", {"ticket": "\ud800"}, 400, "printable"),
        ("POST", "session", {}, 401, "frontier dashboard"),
    ],
    ids=lambda each: ascii(each)[:30],
)
def test_bad_input_is_explained(grid, method, path, body, status, saying):
    answer = grid.admin.ask(method, path, body)
    assert answer.status == status
    assert saying in answer.json["error"]["message"]


def test_no_junk_makes_the_server_fail(grid):
    chance, job_id = random.Random(0), grid.admin.submit()
    junk = ["", "0", "-1", "1.1", "9" * 30, "\0", "'", "%", "\u0663", "\U0001f600", "a" * 3000]
    values = [*junk, "\ud800", 1.5, [], {}, float("nan")]
    for _ in range(250):
        method, pattern = chance.choice([*GUARDED, ("POST", "/api/v1/session")])
        name = chance.choice([job_id, quote(chance.choice(junk)), "%ff"])
        path = fill(pattern, name, chance.choice(junk))
        if chance.random() < 0.5:
            parameter = chance.choice(["state", "job", "limit", "cursor", "attempt"])
            path += f"?{parameter}={quote(chance.choice(junk))}"
        body = {chance.choice(["to", "ticket", "max_tasks_per_provider"]): chance.choice(values)}
        answer = grid.admin.ask(method, path, body if method != "GET" else None)
        assert answer.status == 200 or answer.refusal[0] < 500, (path, body)
    assert grid.ask("GET", "jobs", headers={"Authorization": b"Bearer \xff"}).status == 401


def test_the_open_routes_hold_nothing_private_and_forbid_framing_and_foreign_code(grid):
    assert grid.ask("GET", "/healthz").json == {"status": "ok"}
    assert grid.ask("GET", "/").headers["Content-Type"] == "text/html; charset=utf-8"
    for path in [*FILES, "/healthz", "/missing"]:
        answer = grid.ask("GET", path)
        assert answer.status == (404 if path == "/missing" else 200)
        policy = answer.headers["Content-Security-Policy"]
        assert {"default-src 'none'", "frame-ancestors 'none'"} <= set(policy.split("; "))
        assert "unsafe" not in policy
        assert answer.headers["X-Content-Type-Options"] == "nosniff"


def test_health_follows_the_keeper_and_queues_one_question_for_it():
    questions = []

    class SlowKeeper:
        def call(self, _):
            questions.append(asyncio.get_running_loop().create_future())
            return questions[-1]

    async def check():
        health = Health(SlowKeeper(), patience_seconds=0.01)
        assert [(await health.answer(None)).status_code for _ in range(3)] == [503] * 3
        (question,) = questions
        waiting = asyncio.create_task(health.answer(None))
        asyncio.get_running_loop().call_soon(question.set_result, None)
        assert (await waiting).status_code == 200

    asyncio.run(check())


def test_the_browser_gets_a_ticket_that_works_once_and_never_the_token(grid, tmp_path):
    alice, seen = grid.caller(), tmp_path / "seen"
    record = f"import os, sys; print(sys.argv[1], os.environ, file=open({str(seen)!r}, 'w'))"
    browser = shlex.join([sys.executable, "-c", record]) + " %s"
    ran = frontier("dashboard", env=os.environ | {"FRONTIER_URL": alice.url, "BROWSER": browser})
    assert ran.stdout.startswith("Opened"), ran.stderr
    assert alice.invite.token not in seen.read_text()
    page, ticket = seen.read_text().split()[0].split("/#ticket=")
    assert page == grid.url
    session = grid.ask("POST", "session", body={"ticket": ticket}).json
    assert grid.ask("GET", "overview", session["token"]).json["owner"] == alice.owner
    assert grid.ask("POST", "session", body={"ticket": ticket}).status == 401

    link = frontier("dashboard", alice.url, "--no-open").stdout.strip()
    assert link.startswith(f"{grid.url}/#ticket=")
    grid.revoke(alice)
    assert grid.ask("POST", "session", body={"ticket": link.split("=")[1]}).status == 401
