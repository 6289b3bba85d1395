"""The machines of a run. Each has a network namespace, a cable to one switch, and a small disk."""

import errno
import os
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tests.harness import Service


def share_cpu_evenly():
    """Hosts take the lowest priority, where the starts of other "machines" would starve them.

    This keeps every process of the run at the run's own. It takes root, and does nothing without.
    """
    with suppress(PermissionError):
        while True:
            for pid in psutil.pids():
                with suppress(BlockingIOError, FileNotFoundError, ProcessLookupError):
                    if os.getpriority(os.PRIO_PROCESS, pid) != os.nice(0):
                        os.setpriority(os.PRIO_PROCESS, pid, os.nice(0))
                    session = Path(f"/proc/{pid}/autogroup")
                    if session.read_text().endswith(" 19\n"):
                        session.write_text(Path("/proc/self/autogroup").read_text().split()[-1])
            time.sleep(0.2)


def _run(*command):
    subprocess.run(list(map(str, command)), check=True)


class Network:
    def __init__(self, folder):
        self._folder = folder
        self._ports = 0
        self.mounts = []
        self._switch = self._new_namespace("switch")
        self.on_switch("link add name switch up type bridge")

    def plug(self, name, here=False):
        """Cable up a new namespace or, with `here`, this process's."""
        self._ports += 1
        enter = [] if here else self._new_namespace(name)
        cable = Cable(self, f"port{self._ports}", f"10.0.0.{self._ports}", enter)
        namespace = os.getpid() if here else self._folder / f"{name}.net"
        self.on_switch(f"link add name {cable.port} up type veth peer name eth0 netns", namespace)
        _run(*enter, "ip", "address", "add", f"{cable.address}/24", "dev", "eth0")
        _run(*enter, "ip", "link", "set", "eth0", "up")
        cable.mend()
        return cable

    def on_switch(self, words, *more):
        _run(*self._switch, "ip", *words.split(), *more)

    def _new_namespace(self, name):
        path = self._folder / f"{name}.net"
        path.touch()
        _run("unshare", f"--net={path}", "true")
        self.mounts.append(path)
        return ["nsenter", f"--net={path}"]


class Cable:
    def __init__(self, network, port, address, enter):
        self._network, self.port, self.address, self.enter = network, port, address, enter

    def cut(self):
        """At the switch, so that packets vanish and neither end is told."""
        self._network.on_switch(f"link set {self.port} nomaster")

    def mend(self):
        self._network.on_switch(f"link set {self.port} master switch")


class Disk:
    def __init__(self, path, megabytes):
        path.mkdir()
        _run("mount", "-t", "tmpfs", "-o", f"size={megabytes}m,mode=700", "tmpfs", path)
        self._filler = path / "filler"
        self.full_until = 0.0

    def fill(self):
        """Take what room there is, to the last byte."""
        self.full_until = float("inf")
        with open(self._filler, "ab", buffering=0) as file:
            try:
                while True:
                    file.write(bytes(1 << 20))
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise

    def free(self):
        self._filler.unlink()
        self.full_until = time.monotonic()


class Machine:
    """The client's has only a name and a cable."""

    def __init__(self, name, cable):
        self.name, self.cable = name, cable
        self.deaths = []
        """Each time that its process ended with no cause."""

    def install(self, folder, megabytes, arguments, ready):
        self.disk = Disk(folder / self.name, megabytes)
        self.service = Service(self.name, folder / self.name, arguments, prefix=self.cable.enter)
        self._ready, self._log = ready, folder / f"{self.name}.log"
        self.start()

    def start(self):
        self._started_at = time.monotonic()
        self._log.touch()
        self._log_offset = self._log.stat().st_size
        self.service.start()

    def is_up(self):
        """Starts it again if it has ended, as a service manager would."""
        ended = self.service.process.poll() is not None
        said = self._log.read_bytes()[self._log_offset :].decode(errors="replace")
        ready = self._ready in said
        if ended:
            # Declining to start on a full disk is fair. Giving up on one is not.
            if ready or self.disk.full_until < self._started_at:
                code = self.service.process.returncode
                self.deaths.append(f"crashed: {self.name} exited with {code}: {said[-500:]}")
            self.start()
        return ready and not ended
