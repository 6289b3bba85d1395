"""Looking into the machines of a test's grid, and making their lives hard."""

import contextlib
import re
import signal
import subprocess
import threading
from pathlib import Path

import psutil
import pytest

from frontier_provider import spool_records
from frontier_sdk import State
from tests.harness import FRONTIER, PATIENCE, eventually


def hosts_of(provider):
    return psutil.Process(provider.process.pid).children()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def status_field(pid, name):
    return re.search(rf"^{name}:\s*(\w+)", Path(f"/proc/{pid}/status").read_text(), re.M)[1]


def host_at(provider, gate):
    """The host whose task waits at that gate (see `gates`), once there is one."""

    def find():
        for host in hosts_of(provider):
            with contextlib.suppress(OSError):
                if int(status_field(host.pid, "SigCgt"), 16) >> (signal.SIGRTMIN + gate - 1) & 1:
                    return host
        return None

    return eventually(find, f"a task on {provider.name} reaches gate {gate}")


def open_gate(provider, gate):
    host_at(provider, gate).send_signal(signal.SIGRTMIN + gate)


def spool_of(provider):
    (spool,) = provider.data_dir.glob("grid-*/spool")
    return spool


def await_record(provider, condition):
    """The path of a record in the spool whose attempt meets the condition."""

    def find():
        with contextlib.suppress(FileNotFoundError):
            for path in spool_of(provider).glob("*/*.record"):
                if (attempt := spool_records._decode(path)) and condition(attempt):
                    return path
        return None

    return eventually(find, f"{provider.name} writes its spool")


def story(handle):
    return [(each.provider, each.start_progress, each.outcome) for each in handle.history()]


class Witness:
    """Follows a task with one `watch()`, from now to its end."""

    def __init__(self, handle):
        self.seen = []
        self._thread = threading.Thread(target=self._watch, args=[handle], daemon=True)
        self._thread.start()

    def _watch(self, handle):
        for status in handle.watch():
            self.seen += [status]

    def await_progress(self, progress):
        eventually(lambda: self.seen and self.seen[-1].progress >= progress, f"progress {progress}")

    def assert_it_only_went_forward(self):
        self._thread.join(PATIENCE)
        states = [list(State).index(status.state) for status in self.seen]
        progress = [status.progress for status in self.seen]
        assert (states, progress) == (sorted(states), sorted(progress))
        assert self.seen[-1].state is State.COMPLETED


@contextlib.contextmanager
def small_disk(folder, megabytes):
    """A tmpfs at `folder`, for the commands that are given its `prefix`."""
    folder.mkdir()
    script = f'mount -t tmpfs -o size={megabytes}m,mode=700 tmpfs "$0" && echo ready && exec cat'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this system forbids user namespaces")
        yield _Disk(holder.pid, folder)


class _Disk:
    def __init__(self, pid, folder):
        self.prefix = ["nsenter", f"--target={pid}", "--user", "--mount", "--preserve-credentials"]
        self._folder = folder
        self._filler = Path(f"/proc/{pid}/root{folder}/filler")

    def fill(self):
        with open(self._filler, "ab", buffering=0) as file, pytest.raises(OSError, match="space"):  # noqa: PT012
            while True:
                file.write(bytes(1 << 16))

    def free(self):
        self._filler.unlink()

    def invite(self, role, owner):
        command = [*self.prefix, *FRONTIER, "invite", role, owner, "--data-dir", self._folder]
        return subprocess.check_output(command, text=True).strip()
