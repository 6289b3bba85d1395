"""An engine for tests to start, as `tests.sandbox.engine` is, with the program sandbox.

Usage: guards_engine.py SCENARIO FOLDER UID DENIED_CALLS TOKEN. It prints one line of JSON.
"""

import asyncio
import json
import os
import subprocess
import sys
from pathlib import Path

from frontier.program.package import File, Package
from frontier_provider.sandbox.contract import SandboxUnavailable
from frontier_provider.sandbox.linux.child import Child
from frontier_provider.sandbox.program.sandbox import ProgramSandbox
from tests.program.test_sandbox import begin, hosting, programs_of, run, script
from tests.sandbox import acts
from tests.sandbox.engine import become, deny, targets_in

PYTHON = "/usr/bin/python3"
FILES = [
    File("acts.py", Path(acts.__file__).read_bytes()),
    File("frontier.py", b"Task = object"),
    File("main.py", Path(__file__).with_name("guards_acts.py").read_bytes()),
]


async def try_acts(sandbox, folder, token):
    report = {}
    for name, data, _ in FILES:
        (folder / name).write_bytes(data)
    with targets_in(folder / "a", token) as (targets, touched):
        command = [PYTHON, "main.py", json.dumps(targets)]
        output = subprocess.check_output(command, cwd=folder, close_fds=False)
        report["unconfined"] = {**json.loads(output), "touched": touched()}
    with targets_in(folder / "b", token) as (targets, touched):
        async with hosting(sandbox, Package(FILES, PYTHON, scratch_mb=4), 128) as host:
            ending, heard = await run(host, {"args": ["main.py", json.dumps(targets)]})
        assert not ending.error, ending.error
        report["confined"] = {**json.loads(heard.results["stdout"]), "touched": touched()}
    print(json.dumps(report))


async def wait_to_be_killed(sandbox, folder, token):
    text = "(setsid nohup sleep 999 >/dev/null 2>&1 &); echo; exec sleep 999"
    async with hosting(sandbox, script(text)) as host:
        running = await begin(host)
        print(json.dumps([each.pid for each in programs_of(host)]), flush=True)
        await running


async def main(scenario, folder, token):
    try:
        sandbox = await ProgramSandbox.open(folder / "data" / "scratch", [folder / "data"])
    except SandboxUnavailable as error:
        print(json.dumps({"unavailable": str(error)}))
    else:
        await {"acts": try_acts, "wait": wait_to_be_killed}[scenario](sandbox, folder, token)


if __name__ == "__main__":
    scenario, folder, uid, denied, token = sys.argv[1:]
    if int(uid) != os.geteuid():
        become(int(uid), Path(folder))
    # In the lowest scheduling group, the acts would take minutes on a busy machine.
    Child.lower_session_priority = lambda _: None
    if denied:
        deny(denied.split(","))
    asyncio.run(main(scenario, Path(folder), token))
