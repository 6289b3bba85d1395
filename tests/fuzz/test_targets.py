"""Every target, briefly, with the same inputs each time."""

import random
from types import SimpleNamespace

import pytest

from frontier.task.limits import MIB
from tests.fuzz import targets
from tests.fuzz.bounds import check_within_bounds
from tests.fuzz.mutation import mutate

RUNS = {
    "frames": 300,
    "host_states": 300,
    "snapshots": 80,
    "spool_records": 200,
    "wasm_rewriter": 80,
}
USUAL_RUNS = 600


@pytest.mark.parametrize("name", targets.NAMES)
def test_the_parser_keeps_its_contract(name):
    target, chance = targets.load(name), random.Random(name)
    seeds, packed_at = target.seeds(), getattr(target, "PACKED_AT", None)
    assert all(map(target.check, seeds))
    verdicts = set()
    for _ in range(RUNS.get(name, USUAL_RUNS)):
        data = mutate(chance, chance.choice(seeds), seeds, packed_at)
        try:
            verdicts.add(check_within_bounds(target, data))
        except Exception as error:
            error.add_note(f"The input, in hex: {data.hex()}")
            raise
    assert verdicts == {True, False}


def test_a_parser_that_swells_its_input_is_caught():
    with pytest.raises(AssertionError, match="1 bytes took"):
        check_within_bounds(SimpleNamespace(check=lambda data: data * 16 * MIB), b"x")
