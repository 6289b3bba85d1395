import io
import math
import random

import numpy as np
import pytest

from frontier import DataElementID, Task
from frontier.task import context as context_module
from frontier.task.limits import MAX_COUNTERS, MIB
from tests.task.doors import RecordingDoor, doing


class First(Task):
    n: int

    def run(self):
        self.context.log_checkpoint({"n": 1})
        with pytest.raises(ValueError, match="'n' of Second has no setter"):
            self.context.log_checkpoint({"n": 2}, task_class=Second)
        with pytest.raises(ValueError, match="top level"):
            self.context.log_checkpoint({}, task_class=doing(print))
        self.context.log_checkpoint({"word": "a"}, task_class=Second)
        self.context.log_checkpoint({"word": "b"})


class Second(Task):
    word: str

    def run(self): ...


@pytest.fixture
def door():
    return RecordingDoor()


def test_progress_starts_at_the_checkpoints_and_keeps_its_total(door):
    def body(task):
        assert task.context.progress == 5
        task.context.report_progress(5, 10)
        task.context.report_progress(np.float32(6))
        task.context.post_results({}, progress=7)
        task.context.log_checkpoint({}, progress=8)
        assert task.context.progress == 8

    door.run(doing(body), progress=5).call()
    assert repr(door.progress) == repr([(5.0, 10.0), (6.0, 10.0), (7.0, 10.0), (8.0, 10.0)])


@pytest.mark.parametrize("bad", [4, -1, math.nan, math.inf, 10**400, "6", 6j], ids=type)
def test_bad_progress_is_refused_and_changes_nothing(door, bad):
    def body(task):
        with pytest.raises(ValueError, match="progress"):
            task.context.report_progress(bad)
        with pytest.raises(ValueError, match="progress"):
            task.context.post_results({}, bad)
        with pytest.raises(ValueError, match="progress"):
            task.context.log_checkpoint({}, bad)
        with pytest.raises(ValueError, match="total"):
            task.context.report_progress(6, math.nan)
        assert task.context.progress == 5

    door.run(doing(body), progress=5).call()
    assert door.progress == door.results == door.checkpoints == []


def test_a_checkpoint_is_due_an_interval_after_the_start_or_the_last(door, monkeypatch):
    now = 1000
    monkeypatch.setattr(context_module, "monotonic", lambda: now)

    def body(task):
        nonlocal now
        for _ in range(2):
            now += 9
            assert not task.context.should_checkpoint()
            now += 1
            assert task.context.should_checkpoint()
            task.context.log_checkpoint({})

    door.run(doing(body), checkpoint_interval=10).call()


def test_a_checkpoint_keeps_the_class_of_the_one_before(door):
    door.run(f"{__name__}:First").call()
    assert [checkpoint[:2] for checkpoint in door.checkpoints] == [
        (f"{__name__}:First", {"n": 1}),
        (f"{__name__}:Second", {"word": "a"}),
        (f"{__name__}:Second", {"word": "b"}),
    ]


@pytest.mark.parametrize("bad", [{"n": "a"}, {"m": 1}, {"data": DataElementID("0" * 64)}, [1]])
def test_a_checkpoint_that_could_not_restart_is_refused(door, bad):
    with pytest.raises(ValueError, match=r"parameter|element"):
        door.run(doing(lambda task: task.context.log_checkpoint(bad, 1))).call()
    assert door.checkpoints == door.progress == []


def test_counters_go_on_from_the_checkpoint_and_travel_with_the_next(door):
    def body(task):
        task.context.count("a")
        task.context.log_checkpoint({})
        task.context.count("a", 0.5)
        task.context.count("b")

    assert door.run(doing(body), counters={"a": 2.0}).execute().counters == {"a": 3.5, "b": 1}
    assert door.checkpoints[0][3] == {"a": 3}


@pytest.mark.parametrize(
    ("name", "amount"),
    [("", 1), ("a" * 101, 1), ("\ud800", 1), ([], 1), ("new", 1), ("0", math.nan), ("0", 1e308)],
    ids=ascii,
)
def test_a_bad_count_is_refused(door, name, amount):
    full = {str(n): 1e308 for n in range(MAX_COUNTERS)}
    ending = door.run(doing(lambda task: task.context.count(name, amount)), counters=full).execute()
    assert "ValueError" in ending.error
    assert ending.counters == full


def test_each_stream_starts_at_zero_and_reads_only_what_it_needs(door):
    content = random.Random(1).randbytes(3 * MIB + 5)

    def body(task):
        element = task.context.get_data_element(task.data["deep"][0])
        first, second = element.get_stream(), element.get_stream()
        assert element.length == len(content)
        first.seek(-3, io.SEEK_END)
        assert first.read(10) == content[-3:]
        assert door.reads == [(len(content) - 3, 3)]
        assert second.read(2) + second.read(2 * MIB) + second.read() == content
        assert element.get_stream().readline() == io.BytesIO(content).readline()

    door.run(doing(body), {"data": {"deep": [door.add(content)]}}).call()
    assert max(size for _, size in door.reads) == MIB


def test_only_elements_in_the_parameters_can_be_read(door):
    element = door.add(b"secret")
    reader = doing(lambda task: task.context.get_data_element(element))
    door.run(reader, {"data": element}).call()
    with pytest.raises(ValueError, match="not named in the task's parameters"):
        door.run(reader, {"data": element.digest}).call()


def test_a_context_is_dead_once_its_run_has_ended(door):
    leaked = []
    door.run(doing(leaked.append)).call()
    with pytest.raises(RuntimeError, match="has ended"):
        leaked[0].context.post_results({"late": True})
    assert door.results == []
