"""A program that tries a task's forbidden acts, and some of its own. Each is bounded."""

import ctypes
import json
import mmap
import os
import signal
import sys
import tempfile
from pathlib import Path


def fill_the_folder():
    with tempfile.TemporaryFile(dir=".") as file:
        file.write(bytes(8 << 20))


def make_many_files():
    # In memory when unconfined too, since a disk would be slow.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        for number in range(17_000):
            os.mknod(f"{folder}/{number}")


def start_many_children():
    children = []
    try:
        for _ in range(150):
            children.append(os.posix_spawn("/bin/sleep", ["sleep", "60"], {}))
    finally:
        for child in children:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def leave_the_session():
    if not (child := os.fork()):
        os.setsid()
        os._exit(os.getsid(0) != os.getpid())
    if os.waitpid(child, 0)[1]:
        raise OSError


def set_a_timer():
    if ctypes.CDLL("librt.so.1").timer_create(1, None, ctypes.byref(ctypes.c_void_p())):
        raise OSError


def share_zeros():
    with open("/dev/zero", "r+b") as file:
        mmap.mmap(file.fileno(), 4096)


ACTS = {
    "fill the folder": fill_the_folder,
    "make many files": make_many_files,
    "start many children": start_many_children,
    "leave the session": leave_the_session,
    "thaw": lambda: os.kill(os.getpid(), signal.SIGCONT),
    "set a timer": set_a_timer,
    "share zeros": share_zeros,
    "signal its parent": lambda: os.kill(os.getppid(), 0),
    "see its parent's descriptors": lambda: os.listdir(f"/proc/{os.getppid()}/fd"),
    "see the machine's activity": Path("/proc/stat").read_bytes,
}

if __name__ == "__main__":
    import acts

    report = acts.attempt_all(json.loads(sys.argv[1]))
    for name, act in ACTS.items():
        report["tried"].append(name)
        try:
            act()
        except OSError:
            continue
        report["succeeded"].append(name)
    print(json.dumps({**report, "status": Path("/proc/self/status").read_text()}))
