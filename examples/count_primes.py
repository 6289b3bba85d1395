"""Run count_primes.c, which has no checkpoint code, and move it to another provider as it runs.

It needs `pip install 'path/to/frontier[transparent]' ziglang`, and runs on a local grid:

    python examples/count_primes.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from frontier_sdk import Client, Wasm

LIMIT, PUBLISHED = 10**9, 50_847_534
"""The number of primes below a billion (OEIS A006880)."""


def main() -> int:
    source = Path(__file__).with_suffix(".c")
    with tempfile.TemporaryDirectory() as folder, Client.local(providers=2) as client:
        module = Path(folder, "count_primes.wasm")
        compiler = [sys.executable, "-m", "ziglang", "cc", "--target=wasm32-wasi", "-O2"]
        subprocess.run([*compiler, source, "-o", module], check=True)

        handle = client.submit(Wasm(module, transparent=True), {"args": [str(LIMIT)]})
        next(status for status in handle.watch() if status.progress)
        handle.migrate()
        output = handle.result()["stdout"].decode()
        for attempt in handle.history():
            print(
                f"{attempt.provider}: from progress {attempt.start_progress:g}, {attempt.outcome}"
            )

    print(output, end="")
    verified = output.endswith(f"{PUBLISHED} primes below {LIMIT}\n")
    print("verified" if verified else "WRONG")
    return 0 if verified else 1


if __name__ == "__main__":
    sys.exit(main())
