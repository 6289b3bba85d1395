"""`setup()` and `teardown()` in `frontier.testing`, and beside other things of their names."""

import pytest

from frontier import Task
from frontier.testing import run_task


def test_one_call_is_one_host():
    calls = []

    class Steps(Task):
        step: int = 0
        setup = classmethod(lambda cls: calls.append("setup"))
        teardown = staticmethod(lambda: calls.append("teardown"))

        def run(self):
            calls.append(self.step)
            self.context.log_checkpoint({"step": 1})

    run_task(Steps, interrupt="kill")
    assert calls == ["setup", 0, 1, "teardown"]


def test_a_parameter_or_an_instance_method_of_the_name_is_not_the_hook():
    calls = []

    class Base(Task):
        @classmethod
        def setup(cls):
            calls.append(cls.__name__)

    class Experiment(Base):
        setup: str = "plain"

        def teardown(self):
            calls.append(self.setup)

        def run(self):
            self.teardown()

    run_task(Experiment, {"setup": "vacuum"})
    assert calls == ["Experiment", "vacuum"]


@pytest.mark.parametrize("hook", ["setup", "teardown"])
def test_a_hook_that_fails_or_would_do_nothing_reaches_the_caller(hook):
    async def never(cls): ...

    def with_hook(function):
        return type("Job", (Task,), {hook: classmethod(function), "run": lambda self: None})

    with pytest.raises(ZeroDivisionError):
        run_task(with_hook(lambda cls: 1 / 0))
    with pytest.raises(ValueError, match=rf"Job.{hook}\(\) would do nothing"):
        run_task(with_hook(never))
