"""The Executor contract, on a real grid."""

import asyncio
import math
import operator
import random
import time
from concurrent.futures import CancelledError, Executor, as_completed, wait
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np
import pytest

from frontier.wire.signing import key_name
from frontier_provider.sandbox.wasm.python.build import compiled_runtime
from frontier_provider.settings import default_runtime_cache
from frontier_sdk import FrontierError, InvalidSpec, NotFound, State, TaskCanceled, TaskFailed
from frontier_sdk._signing import user_key
from tests.harness import PATIENCE, eventually


class Odd(ValueError):
    pass


def echo(*args, **kwargs):
    return args, kwargs


@lru_cache
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)


def fail(kind):
    print("about to fail", kind)
    raise {
        "file": FileNotFoundError(2, "No such file", "a.txt"),
        "own": Odd("mine"),
        "exit": SystemExit(3),
    }[kind]


def give_an_object():
    return {"k": [object()]}


def test_each_function_has_one_job_which_goes_at_shutdown(client):
    with client.executor() as pool:
        assert isinstance(pool, Executor)
        assert list(pool.map(pow, range(500), [2] * 500, chunksize=9)) == [
            n * n for n in range(500)
        ]
        data, called = [1], []
        future = pool.submit(partial(echo, data, a=1, fn=2), (2,), a={3})
        data.append("too late")
        future.add_done_callback(called.append)
        assert future.result(PATIENCE) == (([1], (2,)), {"a": {3}, "fn": 2})
        assert sorted(job.name for job in client.jobs()) == ["echo", "pow"]
    assert (called, client.jobs()) == ([future], [])
    with pytest.raises(RuntimeError, match="after shutdown"):
        pool.submit(pow, 1, 1)


def test_every_kind_of_named_callable_runs(client):
    def nested(n):
        return fibonacci(n) + 1

    calls = [
        (math.factorial, 20),
        (operator.neg, 1),
        (str.upper, "a"),
        (int.from_bytes, b"ab"),
        (Fraction, "1/3"),
        (random.randrange, 1),
        (np.sqrt, 4.0),
        (fibonacci, 80),
        (nested, 10),
    ]
    with client.executor() as pool:
        futures = {pool.submit(*call): call for call in calls}
        for future in as_completed(futures, PATIENCE):
            function, argument = futures[future]
            assert repr(future.result()) == repr(function(argument))


def test_what_cannot_travel_is_refused_with_the_mend(client):
    factor = 2

    def closure(n):
        return n * factor

    with client.executor() as pool:
        for call, message in [
            ((lambda: 1,), "lambda.*define it with `def`"),
            ((closure, 1), "closure over `factor`.*pass `factor` as an argument"),
            ((random.Random(1).randint, 1, 2), "belongs to an object"),
            ((5,), "5 is not a function"),
            ((echo, 1, {"k": (0, Odd("x"))}), r"args\[1\]\['k'\]\[1\] is Odd\('x'\), of type Odd"),
        ]:
            with pytest.raises(InvalidSpec, match=message):
                pool.submit(*call)
        assert client.jobs() == []
        with pytest.raises(TypeError, match=r"result\['k'\]\[0\] is <object"):
            pool.submit(give_an_object).result(PATIENCE)
    with pytest.raises(InvalidSpec, match="no option 'quorom'"):
        client.executor(quorom=2)
    with client.executor(quorum=99) as pool, pytest.raises(InvalidSpec, match="quorum"):
        pool.submit(echo).result(PATIENCE)


@pytest.mark.parametrize("options", [{}, {"quorum": 2}, {"replicas": 2}])
def test_only_a_harmless_built_in_exception_keeps_its_type(client, options, capsys):
    with client.executor(**options) as pool:
        file, own, leaving = (pool.submit(fail, kind) for kind in ("file", "own", "exit"))
    error = file.exception()
    assert (type(error), error.errno, error.filename) == (FileNotFoundError, 2, "a.txt")
    assert "in fail" in str(error.__cause__)
    assert type(own.exception()) is type(leaving.exception()) is TaskFailed
    assert "Odd: mine" in own.exception().error
    assert ("about to fail file\n" in capsys.readouterr().out) == ("quorum" not in options)


def test_asyncio_awaits_calls(client):
    async def main(pool):
        loop = asyncio.get_running_loop()
        return await asyncio.gather(*(loop.run_in_executor(pool, abs, -n) for n in range(5)))

    with client.executor() as pool:
        assert asyncio.run(main(pool)) == [0, 1, 2, 3, 4]


def test_cancelling_wakes_waiters_and_reaches_the_grid(client):
    pool = client.executor(tags="nowhere")
    at_once = pool.submit(abs, 0)
    assert at_once.cancel()
    later, outside, removed, last = (pool.submit(abs, n) for n in range(4))
    tasks = eventually(
        lambda: (jobs := client.jobs()) and len(jobs[0].tasks) == 5 and jobs[0].tasks
    )
    assert later.cancel()
    assert wait([at_once, later], 0).done == {at_once, later}
    assert [list(task.watch())[-1].state for task in tasks[:2]] == [State.CANCELED] * 2
    tasks[2].cancel()
    tasks[3].remove()
    assert type(outside.exception(PATIENCE)) is TaskCanceled
    assert type(removed.exception(PATIENCE)) is NotFound
    with pytest.raises(TimeoutError):
        next(pool.map(abs, [1, 2], timeout=0.01))
    pool.shutdown(cancel_futures=True)
    with pytest.raises(CancelledError):
        last.result(0)
    assert client.jobs() == []


def test_closing_the_client_ends_running_and_waiting_calls(shared_grid):
    client = shared_grid.client("closer")
    running = client.executor().submit(time.sleep, 600)
    waiting = client.executor(tags="nowhere").submit(abs, 1)
    eventually(running.running)
    assert not running.cancel()
    client.close()
    for future in running, waiting:
        with pytest.raises(FrontierError, match="client closed"):
            future.result(0)
    assert shared_grid.client("closer").jobs() == []


def test_calls_ride_out_a_restart_and_run_where_only_listed_keys_may(grid):
    client = grid.client()
    with client.executor() as pool:
        futures = [pool.submit(math.factorial, 3)]
        eventually(lambda: any(job.tasks for job in client.jobs()))
        grid.server.kill()
        futures += [pool.submit(math.factorial, 4), pool.submit(fibonacci, 10)]
        grid.start_server()
        grid.provider("choosy", "--trust", key_name(user_key().public_key()), wait=False)
        assert [future.result(PATIENCE) for future in futures] == [6, 24, 55]
    assert client.jobs() == []


def test_a_function_runs_in_webassembly(client):
    compiled_runtime(default_runtime_cache())  # Built here if need be, which can take minutes.
    value = (Fraction(1, 3), {1: {2j}}, range(3))
    with client.executor(runtime="wasm") as pool:
        assert pool.submit(echo, value).result(PATIENCE) == ((value,), {})
        assert pool.submit(fail, "file").exception(PATIENCE).filename == "a.txt"
