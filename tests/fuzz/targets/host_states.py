"""The host's part of a WebAssembly checkpoint: only `BadCheckpoint`, which changes nothing."""

from frontier.task.codec import BadValue, decode, encode
from frontier_provider.sandbox.wasm.command.inputs import Inputs
from frontier_provider.sandbox.wasm.command.state import BadCheckpoint, HostState

PACKED_AT = 1


def seeds():
    state = _new()
    state.streams["stdout"].write(memoryview(b"printed"))
    for name, value in {"n": 1, "x": 0.5, "text": "é", "data": b"\0"}.items():
        state.set_result(name, value)
    return [encode(each.save() | {"clocks": [10**9, 5]}).data for each in (_new(), state)]


def check(data):
    state, again = _new(), _new()
    try:
        state.restore(decode(data), descriptors=True)
    except (BadValue, BadCheckpoint):
        assert _without_clocks(state) == _without_clocks(again)
        return False
    again.restore(decode(encode(state.save()).data), descriptors=True)
    assert _without_clocks(state) == _without_clocks(again)
    return True


def _new():
    return HostState(Inputs(None, {"stdin": b"in", "files": {"a/b.txt": b"text"}}))


def _without_clocks(state):
    return encode(state.save() | {"clocks": None})
