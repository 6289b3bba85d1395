"""The faults, and the storm that deals them out.

A seed fixes each fault's kind, victim, time and length. A machine's process, cable and disk each
have a lane, which suffers one fault at a time; the lanes overlap freely.
"""

import os
import signal
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from random import Random
from typing import NamedTuple

import psutil

LEASE_SECONDS = 2
_SECONDS_APART = 0.4
_RESPITE_SECONDS = 0.2

_LEAD = 40
"""How many faults a lane may be ahead of the slowest lane, and half how many ahead of the work.

So a slow machine gets a slower storm, not one that is over before the tasks have run.
"""

# Each of these says whether it took effect.


def kill(machine, seconds, random):
    machine.service.kill()
    hit = machine.service.process.returncode == -signal.SIGKILL
    if hit:
        machine.start()
    return hit


def freeze(machine, seconds, random):
    """The process alone, as under heavy swapping, or with its hosts, as in a sleeping laptop."""
    process = psutil.Process(machine.service.process.pid)
    victims = [process, *(process.children(recursive=True) if random.random() < 0.5 else [])]
    _signal_all(victims, signal.SIGSTOP)
    time.sleep(seconds)
    hit = process.status() == psutil.STATUS_STOPPED
    _signal_all(victims, signal.SIGCONT)
    return hit


def partition(machine, seconds, random):
    machine.cable.cut()
    time.sleep(seconds)
    machine.cable.mend()
    return True


def fill_disk(machine, seconds, random):
    machine.disk.fill()
    for _ in range(1 + int(seconds / 0.05)):
        time.sleep(0.05)
        machine.disk.fill()  # What the victim frees is taken too.
    machine.disk.free()
    return True


def damage_spool(machine, seconds, random):
    """Flip a bit in one file, cut it short, zero it or delete it."""
    with suppress(FileNotFoundError, IndexError):  # The provider is deleting files too.
        path = random.choice(_spool_files(machine))
        with open(path, "rb+", buffering=0) as file:
            data = file.read()
            place = random.choice(range(len(data)))
            match random.randrange(4):
                case 0:
                    os.pwrite(file.fileno(), bytes([data[place] ^ 1]), place)
                case 1:
                    file.truncate(place)
                case 2:
                    os.pwrite(file.fileno(), bytes(len(data)), 0)
                case 3:
                    path.unlink()
                    return True
        return path.read_bytes() != data
    return False


def cut_power(machine, seconds, random):
    """The provider dies, and finds its spool damaged when it is back."""
    if not _spool_files(machine):
        return False
    machine.service.kill()
    hits = [damage_spool(machine, seconds, random) for _ in range(random.randint(1, 3))]
    machine.start()
    return any(hits)


def _spool_files(machine):
    return sorted(machine.service.data_dir.glob("grid-*/spool/*/*"))


def _signal_all(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


class Kind(NamedTuple):
    name: str
    role: str
    lane: str
    inflict: Callable
    share: int
    """Of a thousand. A start costs seconds of CPU, and a fault of the server halts everyone."""
    long: bool = False
    """Whether it outlasts a lease."""


KINDS = (
    Kind("server killed", "server", "process", kill, 25),
    Kind("server frozen", "server", "process", freeze, 50),
    Kind("server frozen past a lease", "server", "process", freeze, 5, long=True),
    Kind("server cut off", "server", "cable", partition, 30),
    Kind("server cut off past a lease", "server", "cable", partition, 5, long=True),
    Kind("server's disk full", "server", "disk", fill_disk, 40),
    Kind("client cut off", "client", "cable", partition, 45),
    Kind("provider killed", "provider", "process", kill, 50),
    Kind("provider killed and its spool damaged", "provider", "process", cut_power, 30),
    Kind("spool damaged in use", "provider", "spool", damage_spool, 90),
    Kind("provider frozen", "provider", "process", freeze, 200),
    Kind("provider frozen past a lease", "provider", "process", freeze, 40, long=True),
    Kind("provider cut off", "provider", "cable", partition, 190),
    Kind("provider cut off past a lease", "provider", "cable", partition, 50, long=True),
    Kind("provider's disk full", "provider", "disk", fill_disk, 150),
)


class Storm:
    def __init__(self, seed, faults, machines, workload, note):
        """`machines` are listed by role."""
        self._workload, self._note = workload, note
        self._lock = threading.Lock()
        self.counts = Counter()
        self.over = threading.Event()
        self._faults = faults
        self._pending = set(range(faults))
        random = Random(f"{seed} storm")
        kinds = [*KINDS, *random.choices(KINDS, [k.share for k in KINDS], k=faults - len(KINDS))]
        random.shuffle(kinds)
        self.lanes = defaultdict(list)
        for number, kind in enumerate(kinds):
            machine = random.choice(machines[kind.role])
            fault = number, kind, Random(random.random())
            self.lanes[machine, kind.lane].append(fault)
        self._began = time.monotonic()

    def progress(self):
        return 1 - len(self._pending) / self._faults

    def blow(self, machine, lane):
        """Inflict one lane's faults, each again and again until it has counted."""
        for number, kind, random in self.lanes[machine, lane]:
            seconds = LEASE_SECONDS * random.uniform(*(1.1, 1.8) if kind.long else (0.05, 0.4))
            while not self.over.wait(_RESPITE_SECONDS):
                alive = lane != "process" or machine.is_up()
                if alive and self._is_due(number) and self._workload.is_busy():
                    began = time.time()
                    if kind.inflict(machine, seconds, random):
                        self._note(began, f"{machine.name}: {kind.name}")
                        with self._lock:
                            self.counts[kind.name] += 1
                            self._pending.remove(number)
                        break

    def _is_due(self, number):
        if time.monotonic() < self._began + number * _SECONDS_APART:
            return False
        with self._lock:
            slowest = min(self._pending)
        return number <= _LEAD + min(slowest, _LEAD + self._workload.progress() * self._faults)
