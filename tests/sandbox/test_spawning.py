"""gRPC has fork handlers, in which a process that starts a child can hang."""

import subprocess
import sys
from pathlib import Path

from tests.harness import PATIENCE

# A handler cannot be taken back, so this has a process of its own.
ENGINE = """
import asyncio, ctypes, os, pathlib, sys
from frontier_provider.sandbox.process import ProcessSandbox
from tests.sandbox.rig import Rig, task

forks, folder = [], pathlib.Path(sys.argv[1])
handler = ctypes.CFUNCTYPE(None)(lambda: forks.append(1))
ctypes.CDLL(None).__register_atfork(handler, None, None, None)

async def run_a_task():
    rig = Rig(await ProcessSandbox.open(folder, []), folder, folder)
    ending, _ = await rig.once(task("pass"))
    return ending.outcome.name

print(asyncio.run(run_a_task()), len(forks))
os.waitpid(os.fork() or os._exit(0), 0)
print("forked", len(forks))
"""


def test_a_host_starts_without_running_the_handlers_that_a_fork_runs(tmp_path):
    command, root = [sys.executable, "-c", ENGINE, tmp_path], Path(__file__).parents[2]
    printed = subprocess.check_output(command, cwd=root, text=True, timeout=PATIENCE)
    assert printed == "COMPLETED 0\nforked 1\n"
