"""CPU time of C programs with transparent checkpoints, against plain WebAssembly, in one run.

    python benchmarks/wasm_transparent.py

Both run in this process on the provider's own runtime, in turn, and the best of each counts. They
must print the same. The runs are shorter than a checkpoint interval, so the figures hold the safe
points and pauses but no snapshot. The exit code says whether every workload met the target.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from frontier.task.codec import decode, encode
from frontier.task.door import Outcome
from frontier_provider.sandbox import streams
from frontier_provider.sandbox.wasm.command.runtime import CommandRuntime
from frontier_sdk._instrument import instrument

WORKLOADS = ("one_loop", "matrices", "bodies", "sieve", "sorting", "queens", "fibonacci")
ROUNDS = 5
TARGET = 1.25


class Door:
    def report_progress(self, value, total):
        self.progress = value

    def post_results(self, results):
        self.results = decode(results)


def build():
    with tempfile.TemporaryDirectory() as folder:
        module = Path(folder, "workloads.wasm")
        compiler = [sys.executable, "-m", "ziglang", "cc", "--target=wasm32-wasi"]
        source = Path(__file__).with_suffix(".c")
        subprocess.run([*compiler, "-O2", "-msimd128", source, "-o", module], check=True)
        return module.read_bytes()


def measure(runtime, task_class, workload):
    door = Door()
    run = runtime.new_run(door, task_class, encode({"args": [workload]}).data)
    with mock.patch.object(streams, "log"):  # Or the checksums would be printed amid the table.
        began = time.process_time()
        ending = run.execute()
        seconds = time.process_time() - began
    assert ending.outcome is Outcome.COMPLETED, ending.error
    assert door.results["exit_code"] == 0
    return seconds, door.results["stdout"]


def main():
    module = build()
    runtimes = {}
    for task_class, code in (("wasi:command", module), ("wasi:transparent", instrument(module))):
        runtimes[task_class] = CommandRuntime(memory_mb=64)
        runtimes[task_class].install(code)

    missed = False
    print(f"{'':10} {'plain':>7} {'transparent':>12}  ratio (target {TARGET})")
    for workload in WORKLOADS:
        rounds = [
            [measure(runtime, task_class, workload) for task_class, runtime in runtimes.items()]
            for _ in range(ROUNDS)
        ]
        assert len({output for pair in rounds for _, output in pair}) == 1
        plain, transparent = (min(runs)[0] for runs in zip(*rounds, strict=True))
        ratio = transparent / plain
        missed |= ratio > TARGET
        verdict = "  MISSED" if ratio > TARGET else ""
        print(f"{workload:10} {plain:6.3f}s {transparent:11.3f}s  {ratio:.2f}{verdict}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
