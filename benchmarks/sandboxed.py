"""A CPU-bound task that reports progress every 100 µs, against the same loop in bare Python."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.figure import SHARE, Figure
from benchmarks.workloads import Crunch, crunch
from frontier_sdk import Client

ROUNDS, STEPS, STEP_SECONDS = 40, 3000, 100e-6


def measure():
    size = round(1000 * STEP_SECONDS / min(crunch(100, 1000, None)[1] / 100 for _ in range(10)))
    bare, confined = [], []
    # A fresh process each time on both sides: where its memory lies is worth a few percent.
    fresh = {"mp_context": get_context("spawn"), "max_tasks_per_child": 1}
    with Client.local(providers=1, slots=1) as client:
        for _ in range(ROUNDS):
            with ProcessPoolExecutor(1, **fresh) as pool:
                total, seconds = pool.submit(crunch, STEPS, size, None).result()
            given = {"steps": STEPS, "size": size}
            result = client.submit(Crunch, given, runtime="process", recycle={"tasks": 1}).result()
            assert result["total"] == total
            bare.append(seconds)
            confined.append(result["seconds"])
    ours, theirs = (1e6 * min(each) / STEPS for each in (confined, bare))
    words = f"{ours:.1f} µs a step against {theirs:.1f} in bare Python"
    return [
        Figure("Cost of the sandbox and of progress", words, ours / theirs - 1, SHARE, most=0.03)
    ]
