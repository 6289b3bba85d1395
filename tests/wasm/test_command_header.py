"""Programs that use frontier.h."""

import copy
from pathlib import Path

import pytest
from wasmtime import wat2wasm

from frontier.task.codec import decode, encode
from frontier.task.door import Outcome
from frontier_provider.sandbox.wasm.command.inputs import Inputs
from frontier_provider.sandbox.wasm.command.state import BadCheckpoint, HostState
from tests.wasm.conftest import RecordingDoor, build_c, new_run

COLLATZ = Path(__file__).parents[2] / "examples" / "collatz.c"

MIRROR = r"""
#include <frontier.h>
int main(void) {
    char text[8] = "";
    switch (frontier_param_int("fault", 0)) {
        case 1: frontier_report_progress(2, 0); frontier_report_progress(1, 0); break;
        case 2: frontier_result_int("stdout", 1); break;
        case 3: frontier_result_bytes("b", (void *)-8, 4); break;
    }
    if (frontier_restore(0, 0) == 0) {
        frontier_result_real("resumed", frontier_progress());
        return 0;
    }
    frontier_result_int("int", frontier_param_int("int", -7));
    frontier_post_results();
    frontier_result_real("real", frontier_param_real("real", 0.5));
    frontier_result_int("length", frontier_param_bytes("text", text, 7));
    frontier_result_string("text", text);
    frontier_result_bytes("bytes", text, 2);
    frontier_report_progress(4, 9);
    frontier_log_checkpoint(0, 0);
}
"""


def mirror(parameters, **options):
    door = RecordingDoor()
    return door, new_run(build_c(MIRROR), door, parameters, **options).execute()


def test_parameters_come_back_as_results():
    door, _ = mirror({"int": -(2**63), "real": 3, "text": "abcdefghij"})
    assert door.posted[0] == {"int": -(2**63)}
    assert door.results == {
        "int": -(2**63),
        "real": 3.0,
        "length": 10,
        "text": "abcdefg",
        "bytes": b"ab",
        "exit_code": 0,
        "stdout": b"",
        "stderr": b"",
    }
    assert door.progress == [(4, 9)]


def test_absent_parameters_give_the_fallbacks():
    results = mirror({})[0].results
    assert (results["int"], results["real"], results["length"]) == (-7, 0.5, -1)


@pytest.mark.parametrize(
    ("parameters", "error"),
    [
        ({"int": "1"}, "frontier_param_int: parameter 'int' must be an integer, not str"),
        ({"int": 2**63}, "does not fit in 64 bits"),
        ({"real": 2**53 + 1}, "does not fit in a double"),
        ({"fault": 1}, "frontier_report_progress: progress cannot fall"),
        ({"fault": 2}, "choose another name"),
        ({"fault": 3}, "frontier_result_bytes: a pointer lies outside memory"),
    ],
)
def test_a_broken_rule_fails_the_task(parameters, error):
    _, ending = mirror(parameters)
    assert ending.outcome is Outcome.EXCEPTION
    assert error in ending.error


def test_a_program_stopped_again_and_again_ends_as_one_left_alone():
    module, whole, door = build_c(COLLATZ), RecordingDoor(), RecordingDoor()
    parameters, progress, counters = {"limit": 100_000}, 0, {}
    new_run(module, whole, parameters).execute()
    assert (whole.results["start"], whole.results["steps"]) == (77031, 350)
    for _ in range(5):
        run = new_run(module, door, parameters, progress=progress, counters=counters)
        run.request_stop()
        assert run.execute().outcome is Outcome.STOPPED
        _, parameters, progress, counters = door.checkpoints[-1]
    assert progress == 50_001
    ending = new_run(module, door, parameters, progress=progress, counters=counters).execute()
    assert door.results == whole.results
    assert ending.counters == {"chains": 99_999}


VERSION_1 = {
    "version": 1,
    "program": b"",
    "host": {
        "streams": {"stdout": [b"so far", 0], "stderr": [b"", 0]},
        "results": {"early": 1},
        "clocks": [5 * 10**9, 10**9],
        "descriptors": [[0, 1, 2, 0, 0, 3, False]],
    },
}


def test_a_version_1_checkpoint_opens():
    door, _ = mirror({"frontier.checkpoint": VERSION_1}, progress=4)
    expected = {"early": 1, "resumed": 4.0, "exit_code": 0, "stdout": b"so far", "stderr": b""}
    assert door.results == expected


@pytest.mark.parametrize("change", [{"version": 2}, {"program": 1}, {"host": []}])
def test_a_damaged_checkpoint_fails_the_task_with_a_reason(change):
    _, ending = mirror({"frontier.checkpoint": VERSION_1 | change})
    assert ending.outcome is Outcome.EXCEPTION
    assert ending.error.startswith("the checkpoint cannot be restored")


def fresh_state():
    return HostState(Inputs(RecordingDoor(), {"stdin": "abcdef", "files": {"a": ""}}))


def test_the_hosts_state_survives_saving():
    first, second = fresh_state(), fresh_state()
    first.restore(VERSION_1["host"], descriptors=True)
    second.restore(decode(encode(first.save()).data), descriptors=True)
    assert second.descriptors.keys() == {0}
    assert second.descriptors[0].offset == 3
    assert second.monotonic_ns() >= 5 * 10**9


def damaged(value):
    """Copies of a value, each with one part replaced by something that it cannot be."""
    yield from (None, [[]], {"stdout": None})
    if type(value) is int:
        yield from (-1, 2**64)
    elif isinstance(value, list | dict):
        for key in range(len(value)) if isinstance(value, list) else value:
            for part in damaged(value[key]):
                changed = copy.copy(value)
                changed[key] = part
                yield changed


def test_damage_anywhere_in_the_hosts_state_is_refused():
    for saved in damaged(VERSION_1["host"] | {"results": {"early": "1"}}):
        state = fresh_state()
        with pytest.raises(BadCheckpoint):
            state.restore(saved, descriptors=True)
        assert len(state.descriptors) == 4
        assert not state.streams["stdout"].kept


@pytest.mark.parametrize(("names", "fits"), [(2, True), (100, False)])
def test_results_cannot_pile_up_in_the_host(monkeypatch, names, fits):
    monkeypatch.setattr("frontier_provider.sandbox.wasm.command.state.MAX_VALUE_BYTES", 2**20)
    hoarder = wat2wasm(f"""(module
        (import "frontier_v1" "result_bytes" (func $set (param i32 i32 i32)))
        (memory (export "memory") 1)
        (func (export "_start") (local $n i32) (loop
          (i32.store8 (i32.const 0) (i32.rem_u (local.get $n) (i32.const {names})))
          (call $set (i32.const 0) (i32.const 0) (i32.const 65536))
          (local.set $n (i32.add (local.get $n) (i32.const 1)))
          (br_if 0 (i32.lt_u (local.get $n) (i32.const 100))))))""")
    error = new_run(hoarder, RecordingDoor()).execute().error
    assert error == (
        "" if fits else "frontier_result_bytes: the results are past the limit of 1 MiB"
    )
