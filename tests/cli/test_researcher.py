"""The researcher's and the admin's commands, against a real grid."""

import csv
import hashlib
import io
import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import IPython
import pytest
from typer.testing import CliRunner
from wasmtime import wat2wasm

from frontier_sdk import State, _submission
from frontier_sdk.cli._app import _MODULES, app
from tests.cli.lab import Echo
from tests.harness import FRONTIER, PATIENCE, frontier, watch_until
from tests.sdk.tasks import NOWHERE, Count, Square

LAB = Path(__file__).with_name("lab.py")
TASKS = LAB.parent.parent / "sdk" / "tasks.py"
HOSTILE = "[red]x[/y] \x1b[2J <script>"


@pytest.fixture
def run(client, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(*arguments, code=0, url=client.url):
        done = CliRunner().invoke(
            app, list(map(str, arguments)), env={"FRONTIER_URL": url}, catch_exceptions=False
        )
        assert done.exit_code == code, done.output
        assert "\x1b" not in done.stderr
        return done

    return run


def test_every_command_has_help(run):
    listing = run("--help").stdout
    for name in _MODULES:
        assert name in listing
        assert f"{name} [OPTIONS]" in run(name, "--help").stdout


def test_help_loads_neither_the_sdk_nor_the_server():
    done = frontier("--help", env=os.environ | {"PYTHONVERBOSE": "1"})
    assert "import 'typer'" in done.stderr
    for module in ("grpc", "frontier.server", "frontier_sdk._client"):
        assert f"import '{module}'" not in done.stderr


def test_a_sweep_prints_exactly_its_results_in_order(run, tmp_path):
    (sweep := tmp_path / "sweep.csv").write_text("My runs\nRate;Num Steps\n0,5;4\n2;3\n")
    done = run(
        "submit", f"{LAB}:Trial", "--params-file", sweep, "-p", "label=a", "--wait", "--json"
    )
    assert json.loads(done.stdout) == [{"total": 2.0}, {"total": 6.0}]
    assert "Row 1 is above the header" in done.stderr
    assert "2/2: 2 completed" in done.stderr


def test_a_bad_row_submits_nothing(run, client, tmp_path):
    (sweep := tmp_path / "sweep.csv").write_text("n\n1\nmany\n")
    done = run("submit", f"{TASKS}:Square", "--params-file", sweep, code=2)
    assert "Row 3, column 'n'" in done.stderr
    assert client.jobs() == []


def test_a_failed_task_is_null_among_the_results(run, tmp_path):
    (sweep := tmp_path / "sweep.jsonl").write_text('{"n": -1}\n{"n": 10000000000}')
    done = run("submit", f"{TASKS}:Square", "--params-file", sweep, "--wait", "--json", code=3)
    square = {"square": {"$integer": str(10**20)}, "padding": {"$bytes": ""}}
    assert json.loads(done.stdout) == [None, square]
    assert "ValueError: negative" in done.stderr


def test_a_file_is_uploaded_and_options_arrive(run, client, tmp_path):
    (data := tmp_path / "data").write_bytes(b"abc")
    flags = "--name", "mine", "--attribute", "a=b=c", "--quorum", 2, "--recycle", "tasks=5"
    job_id = run("submit", f"{TASKS}:Digest", "--file", f"data={data}", *flags).stdout.strip()
    job = client.job(job_id)
    assert job.results(PATIENCE) == [{"digest": hashlib.sha256(b"abc").hexdigest()}]
    assert (job.name, job.attributes) == ("mine", {"a": "b=c"})
    attempts = json.loads(run("history", job_id[:8], "--json").stdout)
    assert {each["provider"] for each in attempts} == {"left", "right"}


def test_a_dry_run_shows_the_values_and_what_is_missing(run, client):
    done = run("submit", f"{LAB}:Trial", "-p", "rate=2", "-p", "label=2", "--dry-run")
    assert done.stdout == '[{"rate": 2.0, "label": "2"}]\n'
    assert "num_steps has no default" in done.stderr
    assert client.jobs() == []


def test_a_program_takes_arguments_and_files(run, tmp_path):
    program = tmp_path / "quiet.wasm"
    program.write_bytes(wat2wasm('(module (memory (export "memory") 1) (func (export "_start")))'))
    flags = "-p", 'args=["1"]', "-p", "stdin=5", "--file", f"in/a.py={LAB}", "--wait"
    row = json.loads(run("submit", program, *flags).stdout)
    files = {"in/a.py": {"$element": hashlib.sha256(LAB.read_bytes()).hexdigest()}}
    assert row["parameters"] == {"args": ["1"], "stdin": "5", "files": files}
    assert row["results"]["exit_code"] == 0


def test_rewriting_a_program_is_announced_apart_from_its_results(run, tmp_path):
    program = tmp_path / "quiet.wasm"
    program.write_bytes(wat2wasm('(module (memory (export "memory") 1) (func (export "_start")))'))
    done = run("submit", program, "--transparent", "--wait")
    assert done.stderr.startswith("Rewriting quiet.wasm for checkpoints.")
    assert json.loads(done.stdout)["results"]["exit_code"] == 0
    assert "Rewriting" not in run("submit", program, "--wait").stderr


def test_a_script_runs_locally_without_its_main_block(tmp_path):
    (tmp_path / "beside.py").write_text("FACTOR = 3\n")
    (tmp_path / "my task.py").write_text(
        "from frontier import Task\nfrom beside import FACTOR\nprint('loading')\n"
        "class Triple(Task):\n    n: int\n"
        "    def run(self):\n        self.context.post_results({'n': self.n * FACTOR})\n"
        "if __name__ == '__main__':\n    raise SystemExit('main ran')\n"
    )
    done = frontier("submit", "my task.py", "-p", "n=2", "--local", "--json", cwd=tmp_path)
    assert (done.returncode, json.loads(done.stdout)) == (0, [{"n": 6}])


@pytest.mark.parametrize(
    ("source", "saying"),
    [
        ("\n1 / 0", "line 2, in <module>"),
        ("def (", "SyntaxError"),
        ("raise SystemExit", "exits as it loads"),
        ("", "defines no subclass"),
    ],
)
def test_a_file_that_does_not_load_shows_no_frame_of_ours(run, tmp_path, source, saying):
    (file := tmp_path / "random.py").write_text(source)
    said = run("submit", f"{file}:Mine", code=2).stderr
    assert saying in said
    assert "frontier_sdk" not in said


@pytest.mark.parametrize(
    ("arguments", "code", "saying"),
    [
        (["submit", f"{LAB}:Nope"], 2, "of Trial, Kinds, Echo"),
        (["submit", "absent.py:A"], 2, "Cannot read absent.py"),
        (["submit", "absent.wasm", "-p", 'args=["a"]'], 2, "Cannot submit absent.wasm"),
        (["submit", f"{LAB}:Trial", "-p", "rate"], 2, "NAME=VALUE"),
        (["submit", f"{LAB}:Trial", "-p", "rate=1,234"], 2, "without commas"),
        (["submit", f"{LAB}:Trial", "--file", f"rate={LAB}"], 2, "DataElementID"),
        (["submit", f"{LAB}:Trial", "--end-before", "1800"], 2, "takes a time"),
        (["submit", f"{LAB}:Trial", "-o", "/absent/out.csv"], 2, "Cannot write"),
        (["status", "%"], 2, "is not an ID"),
        (["status", "abc"], 5, "No job of yours"),
        (["admin", "owners"], 6, "admin"),
    ],
)
def test_refusals(run, client, arguments, code, saying):
    done = run(*arguments, code=code)
    assert (saying in done.stderr, done.stdout, client.jobs()) == (True, "", [])


def test_prefixes(run, client, monkeypatch):
    ids = iter(["abc1" + "0" * 12, "1" * 16, "abc2" + "0" * 12, "2" * 16])
    monkeypatch.setattr(_submission, "secrets", SimpleNamespace(token_hex=lambda _: next(ids)))
    one, two = (client.map(Square, [{"n": 1}] * size, **NOWHERE) for size in (1, 2))
    said = run("cancel", "abc", code=2).stderr
    assert one.id in said
    assert two.id in said
    assert "Name one" in run("logs", "abc2", code=2).stderr
    assert "not-installed" in json.loads(run("status", "ABC1", "--json").stdout)["waiting_for"]
    run("cancel", "abc2-1")
    assert "1 queued, 1 canceled" in run("status", "abc2").stdout
    assert len(run("results", "abc2", code=4).stdout.splitlines()) == 2
    assert json.loads(run("results", "abc2-1", "--json", code=3).stdout)[0]["state"] == "canceled"
    run("remove", "abc1")
    assert [job["job"] for job in json.loads(run("jobs", "--json").stdout)] == [two.id]


def test_strangers_text_is_inert(run, client):
    job = client.map(Echo, [{"value": HOSTILE}, {"value": "fail"}], name=HOSTILE)
    run("watch", job.id, code=3)
    assert "\x1b" in job.tasks[0].logs()
    for command in (["jobs"], ["status", job.id], ["logs", f"{job.id}-0"]):
        assert "[red]x[/y] \\x1b[2J <script>" in run(*command).stdout
    for command in ("status", "history"):
        assert "[red]no[/x] \\x1b[2J" in run(command, f"{job.id}-1").stdout
    for shown in (job, *job.tasks):
        html = shown._repr_html_()
        assert "&lt;" in html
        assert not any(raw in html for raw in ("<script", "<b>\n", "\x1b"))


def test_csv_is_safe_and_keeps_every_column(run, client, tmp_path):
    values = ["=1+1", -5, {"a": b"x"}, "a;@b", "fail"]
    job = client.map(Echo, [{"value": value} for value in values])
    run("results", job.id, "--wait", "-o", tmp_path / "out.csv", code=3)
    text = (tmp_path / "out.csv").read_bytes().decode("utf-8-sig")
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    middle = ["parameters.value", "results.value", "results.state", "twice"]
    assert header == ["task", "state", *middle, "reason", "error"]
    assert [row[3] for row in rows] == ["'=1+1", "-5", '{"a": {"$bytes": "eA=="}}', "a;'@b", ""]
    assert rows[4][:7] == [f"{job.id}-4", "failed", "fail", "", "", "", "exception"]


def test_export_crosses_pages_and_a_closed_pipe_is_quiet(run, client):
    job = client.map(Square, [{"n": n} for n in range(2100)], **NOWHERE)
    lines = run("results", job.id, code=4).stdout.splitlines()
    assert [json.loads(line)["parameters"]["n"] for line in lines] == list(range(2100))
    assert "and 2,090 more" in job._repr_html_()
    with start("results", job.id, url=client.url) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(PATIENCE)) == ("", 141)


def start(*arguments, url, stderr=subprocess.PIPE):
    env = os.environ | {"FRONTIER_URL": url, "TERM": "xterm"}
    command = [*FRONTIER, *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True, env=env)


def test_a_terminal_gets_a_bar_and_ctrl_c_leaves_the_job_running(client):
    screen, terminal = pty.openpty()
    seen = b""
    with start("submit", f"{TASKS}:Count", "--wait", url=client.url, stderr=terminal) as process:
        os.close(terminal)
        while b"active" not in seen:
            seen += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                seen += chunk
        os.close(screen)
        assert process.wait(PATIENCE) == 130
    (job,) = client.jobs()
    assert "━" in seen.decode()
    assert f"frontier watch {job.id}" in seen.decode()
    assert job.tasks[0].status().state is State.ACTIVE


def test_migrate_and_watch(run, client):
    task = client.submit(Count)
    watch_until(task, lambda status: status.progress > 0)
    first = task.history()[0].provider
    assert json.loads(run("migrate", task.id, "--json").stdout)["requested"]
    watch_until(task, lambda _: task.history()[-1].provider != first)
    task.cancel()
    assert json.loads(run("watch", task.id, "--json", code=3).stdout)["state"] == "canceled"


def test_an_admin_steers(run, shared_grid):
    url = shared_grid.invite("admin", "operator")

    def left():
        found = json.loads(run("providers", "--json").stdout)[0]
        return found["drained"], found["priority"]

    try:
        run("admin", "drain", "left", url=url)
        run("admin", "priority", "left", -2, url=url)
        assert left() == (True, -2)
        assert "drained" in run("providers").stdout
        assert "is 3" in run("admin", "cap", 3, url=url).stdout
    finally:
        run("admin", "undrain", "left", url=url)
        run("admin", "priority", "left", 0, url=url)
        run("admin", "cap", "none", url=url)
    assert left() == (False, 0)
    assert "no cap" in run("admin", "cap", url=url).stdout
    run("submit", f"{TASKS}:Nothing", "--quorum", 2, "--wait")
    assert "owner-of-left" in run("admin", "owners", url=url).stdout
    assert "not in quarantine" in run("admin", "lift-quarantine", "owner-of-left", url=url).stdout


def test_a_notebook_gets_a_bar_without_widgets(client, monkeypatch):
    shown = []

    def display(bundle, **_):
        shown.append(bundle["text/html"])
        return SimpleNamespace(update=display)

    monkeypatch.setattr(IPython, "get_ipython", lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setattr("IPython.display.display", display)
    client.map(Square, [{"n": 1}, {"n": 2}], name="<i>").wait(progress=True)
    assert "0/2" in shown[0]
    assert "2/2 &lt;i&gt;" in shown[-1]


def test_a_notebook_shows_a_job_whose_server_is_away(grid):
    job = grid.client().map(Square, [{"n": 1}])
    (task,) = job.tasks
    grid.server.kill()
    for shown in (job, task):
        assert shown.id in shown._repr_html_()
        assert "127.0.0.1" in shown._repr_html_()
