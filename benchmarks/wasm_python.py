"""Python in WebAssembly against this interpreter, and the speed of the guest's boundary.

    python benchmarks/wasm_python.py

Each task is run by both runtimes in turn, in this process, and the least CPU time of some rounds
counts. Their results must be equal. The exit code says whether every target was met.
"""

from __future__ import annotations

import random
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from frontier import DataElementID
from frontier.task.bundle import Bundle, Module
from frontier.task.codec import decode, encode
from frontier.task.door import Outcome
from frontier.task.runner import Run
from frontier_provider.sandbox.wasm.python.build import compiled_runtime
from frontier_provider.sandbox.wasm.python.runtime import PythonRuntime
from frontier_provider.settings import default_runtime_cache

ROUNDS = 5
TARGET_RATIO = 3.5
TARGET_MB_PER_SECOND = 100
DATA = random.Random(0).randbytes(32_000_000)

_HERE = Path(__file__).parent
SOURCES = [_HERE / "wasm_python_tasks.py", _HERE.parent / "examples/lucas_lehmer.py"]
WORKLOADS: dict[str, tuple[str, dict[str, Any]]] = {
    "big integers": ("lucas_lehmer:LucasLehmer", {"p": 9689, "steps": 3000}),
    "floats": ("wasm_python_tasks:Mandelbrot", {"side": 200}),
    "calls and sets": ("wasm_python_tasks:Queens", {"size": 10}),
    "text and dicts": ("wasm_python_tasks:Words", {"count": 150_000}),
}
CROSSINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "in, as parameters": ("wasm_python_tasks:Takes", {"data": DATA}),
    "in, as an element": ("wasm_python_tasks:Reads", {"element": DataElementID("0" * 64)}),
    "out, as results": ("wasm_python_tasks:Posts", {"size": len(DATA)}),
}


class Door:
    results = b""

    def report_progress(self, value: float, total: float | None) -> None:
        pass

    def post_results(self, results: bytes) -> None:
        self.results = results

    def log_checkpoint(
        self, task_class: str, parameters: bytes, progress: float, counters: Mapping[str, float]
    ) -> None:
        pass

    def element_length(self, digest: str) -> int:
        return len(DATA)

    def read_element(self, digest: str, offset: int, size: int) -> bytes:
        return DATA[offset : offset + size]


def compare(runtime: PythonRuntime, task: str, parameters: dict[str, Any]) -> tuple[float, float]:
    """CPU seconds: native, and in WebAssembly."""
    encoded = encode(parameters).data

    def once(new_run: Callable[..., Any]) -> tuple[float, dict[str, Any]]:
        door, start = Door(), time.process_time()
        ending = new_run(door, task, encoded).execute()
        seconds = time.process_time() - start
        if ending.outcome is not Outcome.COMPLETED:
            sys.exit(f"{task} failed: {ending.error}")
        return seconds, decode(door.results)

    rounds = []
    for _ in range(ROUNDS):
        (native, expected), (wasm, results) = once(Run), once(runtime.new_run)
        if results != expected:
            sys.exit(f"{task} gave other results in WebAssembly")
        rounds.append((native, wasm))
    return min(native for native, _ in rounds), min(wasm for _, wasm in rounds)


def main() -> int:
    bundle = Bundle(Module(path.stem, path.name, path.read_text("utf-8")) for path in SOURCES)
    bundle.install()
    runtime = PythonRuntime(compiled_runtime(default_runtime_cache()), memory_mb=512)
    runtime.install(bundle.to_bytes())

    met = []
    print(f"CPU time against Python {sys.version.split()[0]} (target: at most {TARGET_RATIO}x)")
    for name, workload in WORKLOADS.items():
        native, wasm = compare(runtime, *workload)
        met.append(wasm / native <= TARGET_RATIO)
        print(f"  {name:20}{wasm / native:8.2f}x   {native:.3f} s -> {wasm:.3f} s")

    print(f"Bytes across the boundary, with encoding (target: {TARGET_MB_PER_SECOND} MB/s or more)")
    for name, workload in CROSSINGS.items():
        speed = len(DATA) / 1e6 / compare(runtime, *workload)[1]
        met.append(speed >= TARGET_MB_PER_SECOND)
        print(f"  {name:20}{speed:8.0f} MB/s")

    loops = 200_000
    native, wasm = compare(runtime, "wasm_python_tasks:Asks", {"loops": loops})
    print(
        "stop_requested, should_checkpoint and report_progress together (no target): "
        f"{native / loops * 1e6:.1f} us -> {wasm / loops * 1e6:.1f} us"
    )
    print("met" if all(met) else "MISSED")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
