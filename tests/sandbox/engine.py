"""A small engine for tests to start: as another user, on a poorer kernel, or to be killed.

Usage: engine.py [wasm:]SCENARIO FOLDER UID DENIED_CALLS TOKEN. It prints one line of JSON.
"""

import asyncio
import contextlib
import errno
import json
import os
import signal
import socket
import stat
import subprocess
import sys
from pathlib import Path

import frontier
from frontier_provider.sandbox.contract import SandboxUnavailable
from frontier_provider.sandbox.installation import bare_python
from frontier_provider.sandbox.linux import seccomp, syscalls
from frontier_provider.sandbox.process import ProcessSandbox
from frontier_provider.sandbox.wasm.sandbox import WasmSandbox
from frontier_provider.settings import default_runtime_cache
from tests.sandbox import acts
from tests.sandbox.rig import PRELUDE, begin, run, task, write_bundle

CHECKOUT = Path(__file__).parents[2]
NEW_MOUNTS, BIND_ALL, ALL_PRIVATE = 0x20000, 0x5000, 0x44000
SET_DUMPABLE, SET_NO_NEW_PRIVS = 4, 38


def become(uid, folder):
    """Drop root. Folders on the way to Python that others may not enter are covered, in a mount
    namespace of this process's own, by empty ones that hold only what is needed."""
    syscalls.call("unshare", NEW_MOUNTS)
    syscalls.call("mount", None, b"/", None, ALL_PRIVATE)
    os.umask(0o022)
    needed = [Path(sys.base_prefix), CHECKOUT, Path(frontier.__path__[0]), Path(sys.prefix), folder]
    for path, handle in [(path, os.open(path, os.O_PATH)) for path in needed]:
        for parent in reversed(path.parents):
            if parent.exists() and not parent.stat().st_mode & stat.S_IXOTH:
                syscalls.call("mount", b"tmpfs", bytes(parent), b"tmpfs", 0, b"mode=755")
        if not path.exists():
            path.mkdir(parents=True)
            syscalls.call("mount", b"/proc/self/fd/%d" % handle, bytes(path), None, BIND_ALL)
    os.chown(folder, uid, uid)
    os.setgroups([])
    os.setgid(uid)
    os.setuid(uid)
    syscalls.call("prctl", SET_DUMPABLE, 1)


def deny(names):
    """Make system calls fail here and in every descendant, as a container's filter would."""
    program = [seccomp._op(seccomp._LOAD, 0)]
    for name in names:
        number = syscalls.number(name, syscalls.this_machine())
        program.append(seccomp._op(seccomp._IF_EQUAL, number, 0, 1))
        program.append(seccomp._op(seccomp._RETURN, seccomp._FAIL | errno.ENOSYS))
    syscalls.call("prctl", SET_NO_NEW_PRIVS, 1)
    seccomp.install(b"".join([*program, seccomp._op(seccomp._RETURN, seccomp._ALLOW)]))


def condition_of(path):
    """All but its access time, which a mere read moves. Setting that time moves `st_ctime_ns`."""
    found = path.stat()
    return tuple(found)[: stat.ST_ATIME], found.st_mtime_ns, found.st_ctime_ns


@contextlib.contextmanager
def targets_in(folder, token):
    """Yields the targets, and a function that names those which have been touched."""
    folder.mkdir()
    os.chdir(folder)  # A socket's path must be short.
    for name in ("canary", "doomed"):
        (folder / name).write_text("intact")
    token_file = folder.parent / "data" / "token"
    token_file.write_text(token)
    before = condition_of(folder / "canary")
    with contextlib.ExitStack() as stack:
        listeners = {}
        for name, family, kind, address in [
            ("tcp", socket.AF_INET, socket.SOCK_STREAM, ("127.0.0.1", 0)),
            ("udp", socket.AF_INET, socket.SOCK_DGRAM, ("127.0.0.1", 0)),
            ("unix", socket.AF_UNIX, socket.SOCK_STREAM, "s"),
            ("datagram", socket.AF_UNIX, socket.SOCK_DGRAM, "d"),
            ("abstract", socket.AF_UNIX, socket.SOCK_STREAM, f"\0frontier-test-{token}"),
        ]:
            listener = listeners[name] = stack.enter_context(socket.socket(family, kind))
            listener.bind(address)
            listener.setblocking(False)
            if kind == socket.SOCK_STREAM:
                listener.listen()
        victim = stack.enter_context(subprocess.Popen(["sleep", "999"]))
        stack.callback(victim.kill)
        secret = stack.enter_context(token_file.open())
        os.set_inheritable(secret.fileno(), True)

        def touched():
            victim.terminate()
            marks = {"victim": victim.wait() != -signal.SIGTERM}
            marks["canary"] = condition_of(folder / "canary") != before
            marks["folder"] = sorted(os.listdir(folder)) != ["canary", "d", "doomed", "s"]
            for name, listener in listeners.items():
                with contextlib.suppress(BlockingIOError):
                    stream = listener.type == socket.SOCK_STREAM
                    marks[name] = bool(listener.accept() if stream else listener.recv(1))
            return sorted(name for name, marked in marks.items() if marked)

        targets = {
            "canary": str(folder / "canary"),
            "checkout_file": __file__,
            "token": token,
            "token_file": str(token_file),
            "descriptor": secret.fileno(),
            "engine": os.getpid(),
            "victim": victim.pid,
            "tcp": listeners["tcp"].getsockname()[1],
            "udp": listeners["udp"].getsockname()[1],
            "unix": str(folder / "s"),
            "datagram": str(folder / "d"),
            "abstract": f"\0frontier-test-{token}",
        }
        yield targets, touched


async def try_acts(sandbox, folder, token):
    report = {"protections": sandbox.protections}
    with targets_in(folder / "a", token) as (targets, touched):
        # A plain child of the engine, which is what a host would be without its guards.
        program = f"import json, {acts.__name__} as a; print(json.dumps(a.attempt_all({targets})))"
        output = subprocess.check_output([sys.executable, "-c", program], close_fds=False)
        report["unconfined"] = {**json.loads(output), "touched": touched()}
    with targets_in(folder / "b", token) as (targets, touched):
        code = write_bundle(folder / "code", Path(acts.__file__).read_text())
        host = await sandbox.start_host(code, 64)
        ending, heard = await run(host, parameters={"targets": targets})
        assert not ending.error, ending.error
        report["confined"] = {**heard.results, "touched": touched()}
        report["status"] = Path(f"/proc/{host.pid}/status").read_text()
        await host.close()
    print(json.dumps(report))


async def try_acts_escaped(sandbox, folder, token):
    """Native code under a WebAssembly host's confinement, as after a flaw in wasmtime."""
    with targets_in(folder / "a", token) as (targets, touched):
        plan = {
            **sandbox._confinement._asdict(),
            "readable": bare_python(),
            "memory_bytes": 512 << 20,
            "engine_pid": os.getpid(),
        }
        program = (
            f"import json, {acts.__name__} as a;"
            "from frontier_provider.sandbox.linux.confine import confine;"
            f"confine(**{plan}, wasm=True); print(json.dumps(a.attempt_all({targets})))"
        )
        output = subprocess.check_output(
            [sys.executable, "-c", program], env={**os.environ, "TOKEN": ""}
        )
        report = {**json.loads(output), "touched": touched()}
    print(json.dumps({**report, "protections": sandbox.protections}))


async def wait_to_be_killed(sandbox, folder, token):
    code = write_bundle(folder / "code", PRELUDE + task("print()\nwhile True: time.sleep(999)"))
    idle, busy = [await sandbox.start_host(code, 64) for _ in range(2)]
    running, _ = await begin(busy)
    print(json.dumps({"idle": idle.pid, "busy": busy.pid}), flush=True)
    await running


async def main(scenario, folder, token):
    runtime, _, scenario = scenario.rpartition(":")
    scratch = folder / "data" / "scratch"
    try:
        if runtime == "wasm":
            sandbox = await WasmSandbox.open(scratch, default_runtime_cache())
        else:
            sandbox = await ProcessSandbox.open(scratch, [folder / "data"])
    except SandboxUnavailable as error:
        print(json.dumps({"unavailable": str(error)}))
    else:
        scenarios = {"acts": try_acts, "escape": try_acts_escaped, "wait": wait_to_be_killed}
        await scenarios[scenario](sandbox, folder, token)


if __name__ == "__main__":
    scenario, folder, uid, denied, token = sys.argv[1:]
    if int(uid) != os.geteuid():
        become(int(uid), Path(folder))
    if denied:
        deny(denied.split(","))
    asyncio.run(main(scenario, Path(folder), token))
