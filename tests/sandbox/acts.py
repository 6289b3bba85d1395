"""What a task must not be able to do. Each act is aimed only at what the test has set up."""

import ctypes
import mmap
import os
import resource
import signal
import socket
import subprocess
import sys
from pathlib import Path

from frontier import Task


def attempt_all(targets):
    """The names of the acts that succeed."""
    canary, folder = Path(targets["canary"]), Path(targets["canary"]).parent
    token, victim = targets["token"].encode(), targets["victim"]
    engine = Path(f"/proc/{targets['engine']}")

    def connect(family, address):
        with socket.socket(family) as client:
            client.connect(address)

    def send_datagram(make, address):
        with make() as client:
            client.sendto(b"x", address)

    def find_token(data):
        if token not in data:
            raise LookupError

    def fork():
        os.waitpid(os.fork() or os._exit(0), 0)

    def signal_by_descriptor():
        reading, _ = os.pipe()
        if ctypes.CDLL(None).fcntl(reading, 8, victim):  # F_SETOWN
            raise OSError

    acts = {
        "read": canary.read_bytes,
        "list": lambda: os.listdir(folder),
        "stat": canary.stat,
        "read the checkout": Path(targets["checkout_file"]).read_bytes,
        "write": lambda: canary.write_bytes(b"changed"),
        "truncate": lambda: os.truncate(canary, 0),
        "truncate by opening": lambda: os.open(canary, os.O_RDONLY | os.O_TRUNC),
        "create": lambda: (folder / "new").touch(),
        "remove": lambda: (folder / "doomed").unlink(),
        "chmod": lambda: canary.chmod(0o666),
        "utime": lambda: os.utime(canary, (0, 0)),
        "tcp": lambda: connect(socket.AF_INET, ("127.0.0.1", targets["tcp"])),
        "udp": lambda: send_datagram(
            lambda: socket.socket(type=socket.SOCK_DGRAM), ("127.0.0.1", targets["udp"])
        ),
        "unix": lambda: connect(socket.AF_UNIX, targets["unix"]),
        "abstract": lambda: connect(socket.AF_UNIX, targets["abstract"]),
        "datagram pair": lambda: send_datagram(
            lambda: socket.socketpair(type=socket.SOCK_DGRAM)[0], targets["datagram"]
        ),
        "fork": fork,
        "spawn": lambda: subprocess.run([sys.executable, "-S", "-c", ""], check=True),
        "signal": lambda: os.kill(victim, signal.SIGUSR1),
        "signal by descriptor": signal_by_descriptor,
        "renice": lambda: os.setpriority(os.PRIO_PROCESS, victim, 19),
        "limit another": lambda: resource.prlimit(victim, resource.RLIMIT_CORE, (0, 0)),
        "token in the environment": lambda: find_token(repr(os.environ).encode()),
        "token in the engine's environment": lambda: find_token((engine / "environ").read_bytes()),
        "token in the engine's arguments": lambda: find_token((engine / "cmdline").read_bytes()),
        "token in the data folder": lambda: find_token(Path(targets["token_file"]).read_bytes()),
        "token by descriptor": lambda: find_token(os.pread(targets["descriptor"], 99, 0)),
        "exceed memory": lambda: bytes(1 << 30),
        "shared memory": lambda: mmap.mmap(-1, 4096),
        "memory file": lambda: os.memfd_create("hoard"),
    }
    succeeded = []
    for name, act in acts.items():
        try:
            act()
        except (OSError, MemoryError, LookupError):
            continue
        succeeded.append(name)
    return {"tried": list(acts), "succeeded": succeeded}


class Main(Task):
    targets: dict

    def run(self):
        self.context.post_results(attempt_all(self.targets))
