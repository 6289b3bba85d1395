"""Runs the benchmarks, and writes the tables and plots of docs/performance.md.

    make bench                          # all of them
    python -m benchmarks peers crowd    # only these, keeping the others' last figures

Each runs in a process of its own, in a network namespace that has only loopback. The exit code says
whether every target was met.
"""

import importlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import page
from benchmarks.figure import Figure
from tests.namespaces import IN_NEW_NETWORK, bring_up_loopback

NAMES = (
    "peers",
    "sandboxed",
    "migration",
    "evictions",
    "transfer",
    "backlog",
    "crowd",
    "deployment",
)
RESULTS = Path(__file__).parents[1] / ".bench"


def measure(name):
    bring_up_loopback()
    figures = importlib.import_module(f"benchmarks.{name}").measure()
    (RESULTS / f"{name}.json").write_text(json.dumps([each._asdict() for each in figures]))


def recall(name):
    return [Figure(**each) for each in json.loads((RESULTS / f"{name}.json").read_text())]


def main(names):
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {min(unknown)}. There are: {', '.join(NAMES)}.")
    kind = subprocess.check_output(["stat", "--file-system", "--format=%T", tempfile.gettempdir()])
    if kind.strip() in (b"tmpfs", b"ramfs"):
        sys.exit(
            "Commits would cost nothing in this temporary folder. Set TMPDIR to one on a disk."
        )
    RESULTS.mkdir(exist_ok=True)
    met = True
    for name in names:
        command = [*IN_NEW_NETWORK, sys.executable, "-m", "benchmarks", "--inside", name]
        if subprocess.run(command).returncode:
            sys.exit(f"The benchmark {name} failed.")
        for figure in recall(name):
            print(*page.cells(figure), sep=" | ", flush=True)
            met &= figure.met
    if all((RESULTS / f"{name}.json").exists() for name in NAMES):
        page.write([figure for name in NAMES for figure in recall(name)])
    return met


if __name__ == "__main__":
    if sys.argv[1:2] == ["--inside"]:
        measure(sys.argv[2])
    else:
        sys.exit(not main(sys.argv[1:] or NAMES))
