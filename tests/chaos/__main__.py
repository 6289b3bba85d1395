"""Work a real grid through a storm of faults, and check that nothing is lost or left behind."""

import argparse
import compileall
import os
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.chaos.faults import KINDS

_PROBLEMS_SHOWN = 30
_OUTER_NETWORK = "FRONTIER_CHAOS_OUTER_NETWORK"


def enclose():
    """Start this program again in namespaces of its own, with which all that it makes will end."""
    network = os.readlink("/proc/self/ns/net")
    if os.environ.setdefault(_OUTER_NETWORK, network) == network:
        user = ["--map-root-user"] if os.geteuid() else []
        unshare = ["unshare", *user, "--net", "--mount", "--pid", "--mount-proc", "--kill-child"]
        reaper = ["sh", "-c", '"$@"; exit', "sh"]  # Process 1 inherits the orphans.
        os.execvp("unshare", [*unshare, *reaper, sys.executable, *sys.orig_argv[1:]])


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="fixes the faults and the tasks")
    parser.add_argument("--faults", type=int, default=1000, help="how many must take effect")
    parser.add_argument("--tasks", type=int, default=100_000, help="how many short ones to submit")
    parser.add_argument("--providers", type=int, default=5, help="how many, of three slots each")
    arguments = parser.parse_args()
    for name, least in ("faults", len(KINDS)), ("tasks", 1), ("providers", 2):
        if getattr(arguments, name) < least:
            parser.error(f"--{name} must be at least {least}")
    if missing := [each for each in ("ip", "nsenter", "unshare") if not shutil.which(each)]:
        parser.error(f"{missing[0]} is missing. It needs Linux, with iproute2 and util-linux.")
    enclose()
    for folder in "frontier", "provider", "sdk":  # Or each restart might compile them anew.
        compileall.compile_dir(Path(__file__).parents[2] / folder, quiet=1)
    from tests.chaos.run import Run  # Slow, so not before the program has started again.

    began, folder = time.monotonic(), Path(tempfile.mkdtemp(prefix="frontier-chaos-"))
    print(f"Seed {arguments.seed}. The logs are in {folder}, and stay if it fails.", flush=True)
    run = Run(folder, **vars(arguments))
    try:
        run.perform()
    finally:
        for kind in KINDS:
            print(f"{run.storm.counts[kind.name]:6,} {kind.name}")
        for problem in run.problems[:_PROBLEMS_SHOWN]:
            print(problem)
    tally = Counter(problem.partition(":")[0] for problem in run.problems)
    verdict = ", ".join(f"{count:,} {kind}" for kind, count in tally.items())
    print(
        f"{run.storm.counts.total():,} faults over {run.workload.acknowledged():,} tasks in "
        f"{time.monotonic() - began:.0f} s: {verdict or 'none lost, wrong, doubled or stuck'}."
    )
    if not run.problems:
        run.dismantle()
        shutil.rmtree(folder)
    return bool(run.problems)


if __name__ == "__main__":
    sys.exit(main())
