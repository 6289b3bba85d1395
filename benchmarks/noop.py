"""No-op tasks per second on two slots: Frontier against Ray, in turn, in one run.

    make bench

Each contender runs in a fresh process, with its own interpreter, inside a network namespace that
has only loopback. Every result is checked. The exit code says whether the target was met.
"""

import fcntl
import os
import socket
import statistics
import struct
import subprocess
import sys
import tempfile
import time

SLOTS = 2
TASKS = 10_000
WARM_UP = 1000
ROUNDS = 3
TARGET = 1.0


def measure(run_all):
    """`run_all(n)` runs n tasks, each returning its number."""
    assert run_all(WARM_UP) == list(range(WARM_UP))
    began = time.perf_counter()
    results = run_all(TASKS)
    seconds = time.perf_counter() - began
    assert results == list(range(TASKS))
    return TASKS / seconds


def frontier():
    from workloads import Echo

    from frontier_sdk import Client

    with Client.local(providers=1, slots=SLOTS) as client:
        return measure(
            lambda n: [r["i"] for r in client.map(Echo, ({"i": i} for i in range(n))).results()]
        )


def executor():
    """One submit() for each task, as Ray is used below."""
    from workloads import echo

    from frontier_sdk import Client

    with Client.local(providers=1, slots=SLOTS) as client, client.executor() as pool:
        return measure(lambda n: [f.result() for f in [pool.submit(echo, i) for i in range(n)]])


def ray():
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    import ray

    ray.init(num_cpus=SLOTS, include_dashboard=False, _node_ip_address="127.0.0.1")
    echo = ray.remote(lambda i: i)
    try:
        return measure(lambda n: ray.get([echo.remote(i) for i in range(n)]))
    finally:
        ray.shutdown()


def bring_up_loopback():
    siocsifflags, iff_up = 0x8914, 1
    with socket.socket() as handle:
        fcntl.ioctl(handle, siocsifflags, struct.pack("16sH22x", b"lo", iff_up))


def run_isolated(python, contender):
    command = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
    command += [python, __file__, "--inside", contender]
    with tempfile.TemporaryDirectory() as home:  # Peers leave tokens and logs behind.
        env = os.environ | {"HOME": home, "TMPDIR": home}
        done = subprocess.run(command, capture_output=True, text=True, env=env)
    if done.returncode:
        sys.exit(f"{contender} failed:\n{done.stderr}")
    return float(done.stdout.split()[-1])


def main(peers_python):
    pythons = {"frontier": sys.executable, "executor": sys.executable, "ray": peers_python}
    rates = {name: [] for name in pythons}
    for _ in range(ROUNDS):
        for name, python in pythons.items():
            rates[name].append(run_isolated(python, name))
    for name, rounds in rates.items():
        each = ", ".join(f"{rate:,.0f}" for rate in rounds)
        print(f"{name:9} {statistics.median(rounds):6,.0f} tasks/s (median of {each})")
    ratio = statistics.median(rates["frontier"]) / statistics.median(rates["ray"])
    print(f"ratio     {ratio:6.2f} (target: at least {TARGET:g})")
    return ratio >= TARGET


if __name__ == "__main__":
    if sys.argv[1] == "--inside":
        bring_up_loopback()
        print({"frontier": frontier, "executor": executor, "ray": ray}[sys.argv[2]]())
    else:
        sys.exit(not main(sys.argv[1]))
