import threading

import pytest

from frontier_sdk import FrontierError
from frontier_sdk._batcher import Batcher


def test_what_waits_goes_together_and_each_item_is_reported_once():
    sending, go_on, sent, reports = threading.Event(), threading.Event(), [], []

    def send(items):
        sent.append(items)
        sending.set()
        go_on.wait()
        for item in items:
            if item == "b2":
                raise OSError
            yield int(item[1])

    def report(item, outcome):
        reports.append((item, outcome if isinstance(outcome, int) else type(outcome)))

    batcher = Batcher(send, report, report, key=lambda item: item[0])
    batcher.put("a0")
    sending.wait()
    for item in "b1", "a1", "b2", "b3", "a2":
        batcher.put(item)
    go_on.set()
    batcher.close()
    assert sent == [["a0"], ["b1", "b2", "b3"], ["a1", "a2"]]
    assert reports == [("a0", 0), ("b1", 1), ("b2", OSError), ("b3", OSError), ("a1", 1), ("a2", 2)]
    with pytest.raises(FrontierError):
        batcher.put("a3")
