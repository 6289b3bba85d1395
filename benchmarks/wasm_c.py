"""C in the WebAssembly sandbox against native, and the speed of the guest's boundary.

Both sides are built by the same compiler at -O2, and time themselves by their process's CPU clock.
Transfers go by the wall clock, since the engine has a share in them.
Exits non-zero if a figure misses its target.
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from frontier_sdk import Client, Wasm

MAX_SLOWDOWN = 1.4
MIN_MB_PER_SECOND = 100
ROUNDS = 5
WORKLOADS = {
    "sieve": 30_000_000,
    "mandelbrot": 1000,
    "matrix": 700,
    "heapsort": 1_500_000,
    "queens": 13,
}
TRANSFERS = [("read", 65536), ("read", 100), ("write", 65536), ("write", 100)]
INPUT_BYTES = 64 * 2**20


def build(output: Path, *flags: str) -> Path:
    source = Path(__file__).with_suffix(".c")
    compiler = [sys.executable, "-m", "ziglang", "cc", "-O2", "-s", "-ffp-contract=off"]
    subprocess.run([*compiler, *flags, source, "-o", output], check=True)
    return output


def parse(report: bytes) -> tuple[int, float, float]:
    checksum, cpu_seconds, wall_seconds = report.split()
    return int(checksum), float(cpu_seconds), float(wall_seconds)


def slowdown(client: Client, program: Wasm, native: Path, args: list[str]) -> float:
    ratios = []
    for _ in range(ROUNDS):
        done = subprocess.run([native, *args], capture_output=True, check=True)
        expected, native_seconds, _ = parse(done.stderr)
        checksum, seconds, _ = parse(client.submit(program, {"args": args}).result()["stderr"])
        if checksum != expected:
            sys.exit(f"{args[0]} gave {checksum} in the sandbox and {expected} outside")
        ratios.append(seconds / native_seconds)
    return statistics.median(ratios)


def mb_per_second(client: Client, program: Wasm, parameters: dict[str, object]) -> float:
    runs = [parse(client.submit(program, parameters).result()["stderr"]) for _ in range(ROUNDS)]
    return statistics.median(size / seconds / 1e6 for size, _, seconds in runs)


def main() -> int:
    met = []

    def report(what: str, figure: str, good: bool) -> None:
        met.append(good)
        print(f"{what:<28}{figure:>14}{'' if good else '  MISS'}", flush=True)

    with tempfile.TemporaryDirectory() as folder, Client.local(providers=1, slots=1) as client:
        # The baseline processor, as a program for volunteers' machines would have to assume.
        native = build(Path(folder, "native"), "-mcpu=baseline")
        program = Wasm(build(Path(folder, "c.wasm"), "--target=wasm32-wasi", "-msimd128"))
        for name, size in WORKLOADS.items():
            ratio = slowdown(client, program, native, [name, str(size)])
            report(name, f"{ratio:.2f}x native", ratio <= MAX_SLOWDOWN)
        stdin = client.upload(bytes(INPUT_BYTES))
        for name, size in TRANSFERS:
            speed = mb_per_second(client, program, {"args": [name, str(size)], "stdin": stdin})
            report(f"{name}, {size} bytes a call", f"{speed:.0f} MB/s", speed >= MIN_MB_PER_SECOND)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
