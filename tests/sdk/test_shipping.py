"""Users' programs, run as they would run them, against a real grid."""

import os
import subprocess
import sys
from textwrap import dedent

import pytest

from frontier_sdk import State
from tests.harness import PATIENCE, watch_until
from tests.sdk.tasks import Nothing

SUM = """
from frontier import Task, TaskStoppedException
from frontier_sdk import Client

class Sum(Task):
    limit: int
    start: int = 0

    def setTotal(self, total: int) -> None:
        self.total = total

    def run(self) -> None:
        for i in range(self.start, self.limit):
            stopping = self.stop_requested
            if stopping or self.context.should_checkpoint():
                state = {"limit": self.limit, "start": i, "total": self.total}
                self.context.log_checkpoint(state, progress=i)
            if stopping:
                raise TaskStoppedException
            self.total += i
        self.context.post_results({"total": self.total})
"""
MAIN = """
with Client() as client:
    handle = client.submit(Sum, {"limit": 1000, "total": 0})
    for status in handle.watch():
        pass
    print(status.state, handle.result()["total"], repr(handle.logs()))
"""
USING_A_HELPER = SUM.replace("self.total += i", "self.total = add(self.total, i)")
HELPER = "def add(a, b):\n    return a + b\n"
NOTEBOOK = """
import sys
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
for cell in sys.argv[1:]:
    shell.run_cell(cell, store_history=True).raise_error()
"""

PROGRAMS = {
    "script": ({"job.py": SUM + MAIN}, ["job.py"]),
    "guarded script": (
        {"job.py": SUM + 'if __name__ == "__main__":' + MAIN.replace("\n", "\n    ")},
        ["job.py"],
    ),
    "module with local imports": (
        {
            "helper.py": HELPER,
            "sums.py": "from helper import add" + USING_A_HELPER,
            "job.py": "from sums import Client, Sum" + MAIN,
        },
        ["job.py"],
    ),
    "package": (
        {
            "lab/__init__.py": "",
            "lab/maths/__init__.py": HELPER,
            "lab/sums.py": "from .maths import add" + USING_A_HELPER,
            "lab/__main__.py": "from .sums import Client, Sum" + MAIN,
        },
        ["-m", "lab"],
    ),
    "notebook": ({}, ["-c", NOTEBOOK, HELPER, USING_A_HELPER, MAIN]),
}


@pytest.mark.parametrize("kind", PROGRAMS)
def test_code_ships_by_itself(client, tmp_path, kind):
    files, arguments = PROGRAMS[kind]
    for name, source in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(dedent(source))
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=tmp_path,
        env=os.environ | {"FRONTIER_URL": client.url, "IPYTHONDIR": str(tmp_path / "ipython")},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert (done.stdout, done.stderr) == ("completed 499500 ''\n", "")
    assert len(client.jobs()) == 1


def test_a_task_waits_by_name_for_a_package_until_a_provider_has_it(grid, tmp_path):
    # A user site is the one place where a package can be installed for one process only.
    site = tmp_path / "base/lib" / f"python3.{sys.version_info.minor}" / "site-packages"
    (info := site / "rare_pkg-1.5.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: rare-pkg\nVersion: 1.5\n")
    (info / "RECORD").write_text("rare_pkg.py,,\n")
    (site / "rare_pkg.py").write_text("ANSWER = 42\n")
    equipped = {"PYTHONUSERBASE": str(tmp_path / "base"), "PYTHONPATH": str(site)}
    (script := tmp_path / "job.py").write_text(
        dedent("""
        import rare_pkg
        from frontier import Task
        from frontier_sdk import Client

        class Ask(Task):
            def run(self):
                self.context.post_results({"answer": rare_pkg.ANSWER})

        print(Client().submit(Ask).id)
        """)
    )
    client = grid.client()
    grid.provider("plain", wait=False)
    env = os.environ | equipped | {"FRONTIER_URL": client.url}
    handle = client.task(subprocess.check_output([sys.executable, script], env=env, text=True))

    status = watch_until(handle, lambda status: "none has that" in status.waiting_for)
    assert (status.state, "rare-pkg" in status.waiting_for) == (State.QUEUED, True)
    assert client.submit(Nothing).result() == {}
    grid.provider("equipped", env=equipped, wait=False)
    assert handle.result(PATIENCE) == {"answer": 42}
    assert [attempt.provider for attempt in handle.history()] == ["equipped"]
