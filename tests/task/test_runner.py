import threading

import pytest

from frontier import Postpone, RecoverableError, Task, TaskStoppedException
from frontier.task.door import Outcome
from frontier.task.limits import MAX_ERROR_CHARS
from frontier.task.runner import Run
from tests.task.doors import RecordingDoor, doing


class Unprintable(Exception):
    def __str__(self):
        raise RuntimeError


def ending_of(error):
    def body(task):
        raise error

    return RecordingDoor().run(doing(body)).execute()


@pytest.mark.parametrize(
    ("error", "outcome", "last_line"),
    [
        (TaskStoppedException(), Outcome.STOPPED, ""),
        (Postpone("later"), Outcome.POSTPONED, "Postpone: later"),
        (RecoverableError("again"), Outcome.RECOVERABLE, "RecoverableError: again"),
        (MemoryError(), Outcome.OUT_OF_MEMORY, "MemoryError"),
        (SystemExit(0), Outcome.EXCEPTION, "SystemExit: 0"),
        (KeyboardInterrupt(), Outcome.EXCEPTION, "KeyboardInterrupt"),
        (ValueError("\ud800"), Outcome.EXCEPTION, "ValueError: \\ud800"),
        (Unprintable(), Outcome.EXCEPTION, "<exception str() failed>"),
    ],
    ids=lambda item: type(item).__name__,
)
def test_each_exception_has_its_outcome(error, outcome, last_line):
    ending = ending_of(error)
    assert ending.outcome is outcome
    assert ending.error.endswith(last_line)


def test_a_traceback_has_only_the_tasks_frames():
    def body(task):
        try:
            task.context.report_progress(-1)
        except ValueError as error:
            raise ExceptionGroup("both", [error]) from error

    error = RecordingDoor().run(doing(body)).execute().error
    assert "task.context.report_progress(-1)" in error
    assert "frontier/task/" not in error


def test_a_vast_error_keeps_its_name_and_its_end():
    error = ending_of(OverflowError("x" * 10**6 + "end")).error
    assert len(error) <= MAX_ERROR_CHARS
    assert "OverflowError: xx" in error
    assert error.endswith("end")


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("no_such_module:T", b"\x01\x80", "ModuleNotFoundError"),
        ("os:getcwd", b"\x01\x80", "no Task subclass"),
        (f"{__name__}:Stoppable", b"\x01\xc1", "damaged"),
    ],
)
def test_a_task_that_cannot_start_ends_with_the_reason(name, parameters, message):
    ending = Run(RecordingDoor(), name, parameters).execute()
    assert ending.outcome is Outcome.EXCEPTION
    assert message in ending.error


class Stoppable(Task):
    def __init__(self, context):  # Without super().__init__, on purpose.
        self.events = ["constructed"]
        self.stop_requested = False

    def set_x(self, value):
        self.events.append("set")

    def stop(self):
        self.events.append("stop")
        raise RuntimeError("faulty stop")

    def run(self):
        self.context.post_results({"events": self.events, "stopping": self.stop_requested})


def test_an_early_stop_comes_once_after_the_setters_and_may_fail(capsys):
    door = RecordingDoor()
    run = door.run(Stoppable, {"x": 1})
    run.request_stop()
    run.request_stop()
    assert run.execute().outcome is Outcome.COMPLETED
    assert door.results == [{"events": ["constructed", "set", "stop"], "stopping": True}]
    assert "faulty stop" in capsys.readouterr().err


def test_a_late_stop_does_nothing(capsys):
    run = RecordingDoor().run(Stoppable)
    run.execute()
    run.request_stop()
    assert capsys.readouterr().err == ""


def test_a_run_waits_for_the_checkpoint_that_stop_logs_on_another_thread():
    running, raised = threading.Event(), threading.Event()

    class T(Task):
        def run(self):
            running.set()
            while not self.stop_requested:
                pass
            raised.set()
            raise TaskStoppedException

        def stop(self):
            raised.wait()
            self.context.log_checkpoint({})

    for _ in range(10):
        running.clear()
        raised.clear()
        door = RecordingDoor()
        run = door.run(T)
        stopper = threading.Thread(target=lambda run=run: (running.wait(), run.request_stop()))
        stopper.start()
        assert run.execute().outcome is Outcome.STOPPED
        assert len(door.checkpoints) == 1
        stopper.join()


@pytest.mark.parametrize(
    "touch",
    [
        lambda task: task.stop_requested,
        lambda task: task.context.progress,
        lambda task: task.context.should_checkpoint(),
        lambda task: task.context.report_progress(1),
        lambda task: task.context.post_results({}),
        lambda task: task.context.log_checkpoint({}),
        lambda task: task.context.count("a"),
        lambda task: task.context.get_data_element(task.data),
    ],
)
def test_without_threads_a_stop_arrives_when_the_task_touches_its_context(touch):
    stops = []

    class T(doing(touch)):
        def stop(self):
            stops.append(self.stop_requested)

    door = RecordingDoor()
    door.run(T, {"data": door.add(b"")}, poll_stop=lambda: True).call()
    assert stops == [True]


def test_a_parameter_called_stop_does_not_hide_the_request(capsys):
    class Range(Task):
        stop: int = 10

        def run(self):
            self.context.post_results({"stop": self.stop, "stopping": self.stop_requested})

    door = RecordingDoor()
    run = door.run(Range, {"stop": 3})
    run.request_stop()
    run.call()
    assert door.results == [{"stop": 3, "stopping": True}]
    assert capsys.readouterr().err == ""
