"""The classes under test are this module's own, as pytest has loaded and rewritten it."""

import sys
from dataclasses import replace

import pytest

from frontier import Task
from frontier_sdk._code import CannotShip, pack
from tests.code.workspace import answer, shipped

pytestmark = pytest.mark.timeout(60)

FACTOR = 7


def scaled(n):
    assert n > 0
    return n * FACTOR


class Scaled(Task):
    def answer(self):
        return scaled(6)

    class Inner(Task):
        def answer(self):
            return f"{Scaled.__module__}:{Scaled.__qualname__}"


def test_a_class_ships_without_the_tests_around_it():
    code = pack(Scaled)
    assert code.requires == ()
    assert shipped(code) == {"tests", "tests.code", __name__}
    assert answer(code) == 42


def test_the_name_that_a_checkpoint_gives_loads_in_a_fresh_host():
    code = pack(Scaled.Inner)
    assert answer(replace(code, task_class=answer(code))) == 42


def test_a_patched_constant_is_never_shipped_stale(monkeypatch):
    pack(Scaled)
    monkeypatch.setattr(sys.modules[__name__], "FACTOR", 8)
    with pytest.raises(CannotShip, match="`FACTOR`"):
        pack(Scaled)


def test_a_class_in_a_function_ships_with_its_neighbours():
    import math

    def helper():
        return math.isqrt(16)

    class Local(DefinedBelow):
        def answer(self):
            return super().answer() + helper(), Local.__qualname__

    assert answer(pack(Local)) == (46, "Local")


@pytest.mark.parametrize("limit", [1])
def test_a_class_that_uses_a_variable_of_its_function_is_refused(limit):
    class InMethod(Task):
        def answer(self):
            return limit

    class InBody(Task):
        default = limit

    for cls in InMethod, InBody:
        with pytest.raises(CannotShip, match="pass `limit` to the task as a parameter"):
            pack(cls)


@pytest.mark.parametrize(
    ("what", "cause"),
    [
        (type("Made", (Task,), {"__module__": __name__}), "class statement"),
        (Task, "your own subclass"),
        (scaled, "expected a class"),
    ],
)
def test_what_has_no_class_statement_of_the_user_is_refused(what, cause):
    with pytest.raises(CannotShip, match=cause):
        pack(what)


class DefinedBelow(Scaled):
    pass
