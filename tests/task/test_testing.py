import pytest

from frontier import DataElementID, Task, TaskStoppedException
from frontier.testing import data_element, run_task
from tests.task.doors import doing


class Sum(Task):
    limit: int
    start: int = 0
    total: int = 0

    def state(self, i):
        return {"limit": self.limit, "start": i, "total": self.total}

    def run(self):
        for i in range(self.start, self.limit):
            stopping = self.stop_requested
            if stopping or self.context.should_checkpoint():
                self.context.log_checkpoint(self.state(i), progress=i)
            if stopping:
                raise TaskStoppedException
            self.total += i
            self.context.count("terms")
        self.context.post_results({"total": self.total})


class Forgetful(Sum):
    def state(self, i):
        return {"limit": self.limit, "start": i}


@pytest.mark.parametrize(("interrupt", "restarts"), [(None, 0), ("kill", 10), ("stop", 5)])
def test_a_sound_task_gives_one_answer_however_it_is_interrupted(interrupt, restarts):
    report = run_task(Sum, {"limit": 10}, interrupt=interrupt)
    assert (report.results, report.counters) == ({"total": 45}, {"terms": 10})
    assert report.restarts == restarts


@pytest.mark.parametrize("interrupt", ["kill", "stop"])
def test_interruption_exposes_an_incomplete_checkpoint(interrupt):
    assert run_task(Forgetful, {"limit": 10}).results == {"total": 45}
    assert run_task(Forgetful, {"limit": 10}, interrupt=interrupt).results != {"total": 45}


def test_after_the_last_restart_the_task_is_left_alone():
    report = run_task(Sum, {"limit": 100}, interrupt="kill", max_restarts=3)
    assert (report.results, report.restarts, report.checkpoints) == ({"total": 4950}, 3, 5)


def test_results_outlive_a_change_of_class_and_a_killed_task_has_no_last_word():
    class Quiet(Task):
        def run(self): ...

    class Opening(Task):
        def run(self):
            self.context.post_results({"from": "before"})
            try:
                self.context.log_checkpoint({}, 2, task_class=Quiet)
            finally:
                self.context.post_results({"from": "beyond the grave"})

    report = run_task(Opening, interrupt="kill")
    assert (report.results, report.progress, report.restarts) == ({"from": "before"}, 2, 1)


def test_no_results_are_an_empty_map():
    assert run_task(doing(lambda task: None)).results == {}


def test_exceptions_reach_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_task(doing(lambda task: 1 / 0))


def test_an_element_needs_content():
    with pytest.raises(ValueError, match=r"testing\.data_element"):
        run_task(doing(print), {"data": DataElementID("0" * 64)})
    with pytest.raises(TypeError, match="Path"):
        data_element("file.txt")
