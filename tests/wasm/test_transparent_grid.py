"""C programs with no checkpoint code, moved between real providers."""

import random

from frontier.task.door import Outcome
from frontier_sdk import Wasm
from tests.harness import EXAMPLES, Grid, eventually, watch_until
from tests.wasm.conftest import RecordingDoor, build_c, new_run

FILTER = r"""
#include <stdint.h>
#include <stdio.h>
int main(void) {
    uint64_t hash = 1;
    for (unsigned number, line = 1; scanf("%u", &number) == 1; line++) {
        for (int i = 0; i < 1000000; i++) hash = (hash ^ hash >> 29) * 6364136223846793005 + number;
        printf("%u %u %llx\n", line, number, (unsigned long long)hash);
        fflush(stdout);
    }
}
"""

RECURSION = r"""
#include <stdio.h>
/* Each result depends on those before it, so the compiler cannot make a loop of this. */
static unsigned walk(int depth, unsigned seed) {
    if (depth < 2) return seed * 2654435761u + 1;
    unsigned left = walk(depth - 1, seed), right = walk(depth - 2, left);
    return (left ^ right >> 3) * 2654435761u + depth;
}
int main(int argc, char **argv) { printf("%u\n", walk(41 + argc, 1)); }
"""


def uninterrupted(module, parameters):
    door = RecordingDoor()
    assert new_run(module, door, parameters).execute().outcome is Outcome.COMPLETED
    return door.results


def advance(handle, attempt):
    """Wait until this attempt has got further than any before it, and name its provider."""
    eventually(lambda: len(handle.history()) > attempt)
    seen = max(handle.status().progress, handle.history()[attempt].start_progress)
    watch_until(handle, lambda status: status.progress > seen)
    return handle.history()[attempt].provider


def test_programs_moved_six_times_and_killed_once_print_what_they_would_have(tmp_path):
    rng = random.Random(1)
    numbers = "".join(f"{rng.randrange(10**9)}\n" for _ in range(1500)).encode()
    programs = [
        (build_c(EXAMPLES / "count_primes.c"), {"args": [str(10**9)]}),
        (build_c(FILTER), {"stdin": numbers}),
        (build_c(RECURSION), {}),
    ]
    with Grid(tmp_path, lease_seconds=3) as grid:
        for name in ("east", "west"):
            grid.provider(name, wait=False)
        for provider in grid.providers.values():
            provider.await_log("Connected to")
        client = grid.client()
        for module, parameters in programs:
            sent = {**parameters, "stdin": client.upload(parameters.get("stdin", b""))}
            handle = client.submit(Wasm(module, transparent=True), sent, checkpoint_interval=0.1)
            for attempt in range(5):
                advance(handle, attempt)
                handle.migrate()
            victim = grid.providers[advance(handle, 5)]
            victim.kill()
            expected = uninterrupted(module, parameters)
            advance(handle, 6)
            victim.start()

            assert handle.result() == expected
            history = handle.history()
            assert [each.outcome for each in history] == [*["stopped"] * 5, "lost", "completed"]
            places = [each.provider for each in history]
            assert all(map(str.__ne__, places, places[1:]))
            starts = [each.start_progress for each in history]
            assert starts[:6] == sorted(set(starts[:6]))
            assert starts[6] >= starts[5]
            victim.await_log("Connected to")
            if "args" in parameters:
                assert expected["stdout"].endswith(b"50847534 primes below 1000000000\n")
