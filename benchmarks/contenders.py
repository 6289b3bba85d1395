"""One round of one contender, on two slots. Prints its figures as JSON.

Each contender gives two functions: one that runs a function for many arguments, in the way that its
documentation suggests for many small tasks, and one that runs it once and waits.
"""

import json
import os
import random
import statistics
import sys
import time
from contextlib import contextmanager
from importlib.metadata import version

from benchmarks.functions import burn, echo, length

SLOTS = 2
NO_OPS, WARM_UP, ROUND_TRIPS, BURNS, LARGE = 10_000, 1000, 200, 1000, 100


def through(executor):
    def many(function, arguments):
        return [each.result() for each in [executor.submit(function, a) for a in arguments]]

    return many, lambda function, argument: executor.submit(function, argument).result()


@contextmanager
def frontier_map():
    from benchmarks.workloads import Burn, Echo, Length
    from frontier_sdk import Client

    classes = {echo: Echo, burn: Burn, length: Length}
    with Client.local(providers=1, slots=SLOTS) as client:

        def many(function, arguments):
            job = client.map(classes[function], ({"i": each} for each in arguments))
            return [result["i"] for result in job.results()]

        def one(function, argument):
            return client.submit(classes[function], {"i": argument}).result()["i"]

        yield "Frontier, tasks", many, one


@contextmanager
def frontier_executor():
    from frontier_sdk import Client

    with Client.local(providers=1, slots=SLOTS) as client, client.executor() as executor:
        yield "Frontier, executor", *through(executor)


@contextmanager
def ray():
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    import ray

    ray.init(num_cpus=SLOTS, include_dashboard=False, _node_ip_address="127.0.0.1")
    remote = {function: ray.remote(function) for function in (echo, burn, length)}
    try:
        yield (
            f"Ray {version('ray')}",
            lambda function, arguments: ray.get([remote[function].remote(a) for a in arguments]),
            lambda function, argument: ray.get(remote[function].remote(argument)),
        )
    finally:
        ray.shutdown()


@contextmanager
def parsl():
    import parsl
    from parsl.executors import HighThroughputExecutor
    from parsl.providers import LocalProvider

    executor = HighThroughputExecutor(
        address="127.0.0.1",
        max_workers_per_node=SLOTS,
        prefetch_capacity=100,
        encrypted=False,
        provider=LocalProvider(init_blocks=1, max_blocks=1),
    )
    folder = os.environ["TMPDIR"]
    config = parsl.Config([executor], initialize_logging=False, run_dir=folder, strategy="none")
    apps = {function: parsl.python_app(function) for function in (echo, burn, length)}
    with parsl.load(config):
        yield (
            f"Parsl {version('parsl')}",
            lambda function, arguments: [
                f.result() for f in [apps[function](a) for a in arguments]
            ],
            lambda function, argument: apps[function](argument).result(),
        )


@contextmanager
def dask():
    from distributed import Client

    cluster = {"n_workers": SLOTS, "threads_per_worker": 1, "host": "127.0.0.1"}
    with Client(**cluster, dashboard_address=None) as client:

        def many(function, arguments):
            if function is length:  # Large data is not to be put in the graph.
                arguments = client.scatter(arguments, hash=False)
            return client.gather(client.map(function, arguments, pure=False))

        def one(function, argument):
            return client.submit(function, argument, pure=False).result()

        yield f"Dask {version('dask')}", many, one


@contextmanager
def pool():
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor(SLOTS) as executor:
        yield "ProcessPoolExecutor", *through(executor)


def timed(action, *arguments, expected):
    began = time.perf_counter()
    result = action(*arguments)
    seconds = time.perf_counter() - began
    assert result == expected
    return seconds


def measure(contender):
    with contender() as (name, many, one):

        def rate(function, arguments, expected=None):
            return len(arguments) / timed(many, function, arguments, expected=expected or arguments)

        figures = {"name": name}
        rate(echo, list(range(WARM_UP)))
        figures["no_ops"] = rate(echo, list(range(NO_OPS)))
        trips = [timed(one, echo, i, expected=i) for i in range(ROUND_TRIPS)]
        figures["round_trip"] = 1000 * statistics.median(trips)
        rate(burn, list(range(20)))
        figures["burns"] = rate(burn, list(range(BURNS)))
        rate(length, [b"", b"."], [0, 1])
        large = [random.Random(i).randbytes(10**6 + i) for i in range(LARGE)]
        figures["large"] = rate(length, large, [10**6 + i for i in range(LARGE)])
    return figures


CONTENDERS = {f.__name__: f for f in (frontier_map, frontier_executor, ray, parsl, dask, pool)}

if __name__ == "__main__":
    print(json.dumps(measure(CONTENDERS[sys.argv[1]])))
