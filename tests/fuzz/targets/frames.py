"""What a host sends: only `Violation`, the same however it is cut, and no file left."""

import hashlib
import io
import math
import tempfile
from pathlib import Path
from types import SimpleNamespace

from frontier.task.limits import INLINE_BYTES
from frontier_provider.attempt import wire_ending
from frontier_provider.sandbox.channel import Up, Violation, frame_head
from frontier_provider.sandbox.contract import Ending, Spec, StoredValue
from frontier_provider.sandbox.inbox import Inbox
from frontier_provider.sandbox.reports import End, Read, Reports

_DIGEST, _ELEMENT_BYTES = "d", 100


def seeds():
    def frame(kind, *fields, body=b""):
        return frame_head(kind, fields, len(body)) + body

    frames = [
        frame(Up.PROGRESS, 1.5, 10),
        frame(Up.OUTPUT, body=b"printed"),
        frame(Up.READ, _DIGEST, 10, 90),
        frame(Up.CHECKPOINT, "m:T", 2.0, {"n": 1, "x": 0.5}, body=b"\x01\x80"),
        frame(Up.PROGRESS, 3, None),
        frame(Up.RESULTS, body=b"\x01\x80"),
        frame(Up.NEXT, {"n": 1}, 5.0),
        frame(Up.END, "EXCEPTION", "why", {"n": 2}),
    ]
    return [*frames, b"".join(frames), frame(Up.RESULTS, body=bytes(INLINE_BYTES + 1)) + frames[-1]]


def check(data):
    with tempfile.TemporaryDirectory() as scratch:
        whole = _hear(data, len(data), Path(scratch))
        assert _hear(data, 1 + len(data) // 7, Path(scratch)) == whole
        assert not any(Path(scratch).iterdir())
    return whole[1]


def _hear(data, piece_bytes, scratch):
    stream, heard = io.BytesIO(data), _Listener()
    channel = SimpleNamespace(recv_into=lambda room: stream.readinto(room[:piece_bytes]))
    inbox = Inbox(channel, scratch)
    reports = Reports(Spec("m:T", b""), {_DIGEST: _ELEMENT_BYTES}, heard)
    try:
        while True:
            inbox.receive()
            while frame := inbox.pop():
                heard.on_request(reports.hear(frame))
    except EOFError:
        return heard.events, inbox.empty
    except Violation:
        return heard.events, False
    finally:
        inbox.discard()


class _Listener:
    def __init__(self):
        self.events = []
        self._progress = 0.0

    def on_progress(self, value, total):
        assert self._progress <= value < math.inf
        assert total is None or 0 <= total < math.inf
        self._progress = value
        self.events.append((value, total))

    def on_output(self, data):
        assert len(data) <= INLINE_BYTES
        self.events.append(data)

    def on_results(self, value):
        if isinstance(stored := value, StoredValue):
            value = stored.path.read_bytes()
            stored.path.unlink()
            assert (len(value), hashlib.sha256(value).hexdigest()) == (stored.size, stored.digest)
        self.events.append(value)

    def on_checkpoint(self, spec):
        assert all(map(math.isfinite, [spec.progress, *spec.counters.values()]))
        self.events.append((spec.task_class.encode(), spec.progress, spec.counters))
        self.on_results(spec.parameters)

    def on_request(self, request):
        if isinstance(request, Read):
            assert request.digest == _DIGEST
            assert 0 <= request.offset < request.offset + request.size <= _ELEMENT_BYTES
        elif isinstance(request, End):
            wire_ending(Ending(*request)).SerializeToString()
        self.events.append(request if isinstance(request, Read | End) else type(request))
