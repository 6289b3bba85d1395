"""Run many seeds, or tell the story of one."""

import argparse
import multiprocessing
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.simulation.world import simulate, summarize

_SEEDS_AT_A_TIME = 50


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("--seeds", type=_positive, default=300, help="how many to run")
    parser.add_argument("--first", type=int, default=0, help="the seed to start from")
    parser.add_argument("--jobs", type=_positive, default=1, help="how many processes to use")
    parser.add_argument("--replay", type=int, metavar="SEED", help="print all that one seed does")
    arguments = parser.parse_args()
    if arguments.replay is not None:
        run = simulate(arguments.replay)
        print(run)
        return bool(run.rule)

    began, counts, failed = time.monotonic(), Counter(), []
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    # Spawned, since a forked process would not remove its store when it ends.
    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn")) as pool:
        for seed, (fault, happened) in zip(
            seeds, pool.map(summarize, seeds, chunksize=_SEEDS_AT_A_TIME), strict=True
        ):
            counts += happened
            if fault:
                failed.append(seed)
                print(f"Seed {seed}: {fault}", flush=True)
    if failed:
        print(simulate(failed[0]))
    else:
        print(", ".join(f"{kind} {count:,}" for kind, count in sorted(counts.items())))
    seconds = time.monotonic() - began
    print(f"{len(seeds) - len(failed):,} of {len(seeds):,} seeds passed in {seconds:.0f} s.")
    return bool(failed)


def _positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


if __name__ == "__main__":
    sys.exit(main())
