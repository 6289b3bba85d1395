"""A real grid for tests: `frontier server` and `frontier provider` as processes on loopback."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from frontier.server.data_dir import DataDir
from frontier.store.accounts import Role
from frontier_sdk import Client

FRONTIER = [sys.executable, "-P", "-m", "frontier_sdk.cli"]
EXAMPLES = Path(__file__).parent.parent / "examples"
PATIENCE = 90


def eventually(condition, what=""):
    """Wait for something that announces itself by no event, and return it."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"never happened: {what or condition}"
        time.sleep(0.02)
    return value


def need(*programs):
    """Skip where a system program is missing, except in CI, which installs them all."""
    if missing := [program for program in programs if not shutil.which(program)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {' and '.join(missing)}")


def watch_until(handle, condition):
    """The first status that meets the condition."""
    for status in handle.watch():
        if condition(status):
            return status
    raise AssertionError(f"the task ended first: {status}")


def frontier(*arguments, **options):
    """Run a command to its end."""
    command = [*FRONTIER, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)


class Service:
    """A server or a provider, which can be started again with the same data."""

    def __init__(self, name, data_dir, arguments, env=None, prefix=()):
        self.name, self.data_dir, self.arguments = name, data_dir, arguments
        self._env, self._prefix = os.environ | (env or {}), prefix
        self._log = data_dir.with_name(f"{data_dir.name}.log")
        self._seen = 0
        self.process = None

    def start(self):
        command = [*self._prefix, *FRONTIER, *self.arguments, "--data-dir", self.data_dir]
        with open(self._log, "ab") as log:
            self._seen = log.tell()
            self.process = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._env,
            )
        return self

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def await_log(self, pattern):
        """The first match in what it has logged since it last started."""

        def found():
            ended = self.process.poll() is not None
            match = re.search(pattern, self._log.read_bytes()[self._seen :].decode())
            assert match or not ended, f"{self.name} exited:\n{self.log}"
            return match

        return eventually(found, f"{self.name} logs {pattern}")

    def signal(self, number):
        self.process.send_signal(number)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def terminate(self):
        self.signal(signal.SIGTERM)
        return self.process.wait(PATIENCE)


class Grid:
    def __init__(self, folder, lease_seconds=30, server_prefix=(), server_flags=(), port=0):
        """A test that waits for a lease to end passes a short one."""
        self.folder = folder
        self.providers = {}
        self._clients = []
        arguments = ["server", *server_flags, "--lease-seconds", lease_seconds]
        arguments += ["--listen", f"127.0.0.1:{port}"]
        self.server = Service("server", folder / "server", arguments, prefix=server_prefix)
        self.start_server()

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        for client in self._clients:
            client.close()
        services = [*self.providers.values(), self.server]
        for service in services:
            service.kill()
            print(f"--- {service.name}\n{service.log}")  # pytest shows it if the test failed
        if kind is None:
            assert not [service.name for service in services if "Traceback" in service.log]

    def start_server(self):
        """At the address that it had before."""
        self.address = self.server.start().await_log(r"Listening on (\S+),")[1]
        self.server.arguments[-1] = self.address

    def invite(self, role, owner):
        return DataDir(self.server.data_dir).invite(Role(role), owner).url

    def client(self, owner="researcher", role="client"):
        self._clients.append(Client(self.invite(role, owner)))
        return self._clients[-1]

    def provider(
        self, name, *flags, owner=None, url=None, slots=1, wait=True, always=True, **options
    ):
        """Each has an owner of its own and ignores the idle policy, unless told otherwise."""
        url = url or self.invite("provider", owner or f"owner-of-{name}")
        arguments = ["provider", url, "--name", name, "--slots", slots, *flags]
        if always:
            arguments.append("--always")
        service = self.providers[name] = Service(name, self.folder / name, arguments, **options)
        service.start()
        if wait:
            service.await_log("Connected to")
        return service
