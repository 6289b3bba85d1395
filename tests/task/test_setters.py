import functools
import typing
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NewType, NotRequired, TypedDict

import numpy as np
import numpy.typing as npt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import frontier as f
from frontier import Task, setter
from frontier.task.setters import SetterError, check_parameters
from frontier.testing import data_element, run_task

if TYPE_CHECKING:
    from decimal import Decimal

ID = data_element(b"")
Tree = int | list["Tree"]
Metres = NewType("Metres", float)


class Options(TypedDict):
    rate: float
    label: "NotRequired[str]"


class Base(Task):
    def run(self):
        type(self).seen = {k: v for k, v in vars(self).items() if k != "context"}


def attributes_after(task_class, parameters):
    check_parameters(task_class, parameters)
    run_task(task_class, parameters)
    return task_class.seen


def with_attribute(annotation):
    return type("One", (Base,), {"__annotations__": {"x": annotation}, "__module__": __name__})


def with_setters(annotations):
    def method(annotation):
        def take(self, value):
            self.chosen = annotation

        take.__annotations__ = {} if annotation == "unannotated" else {"value": annotation}
        return setter("x")(take)

    return type("Many", (Base,), {f"take{n}": method(a) for n, a in enumerate(annotations)})


@pytest.mark.parametrize(
    ("value", "row"),
    [
        (True, [f.BooleanValue, bool]),
        (7, [f.IntegerValue, int, f.Int64, f.Int32, f.Int16, f.Int8, float]),
        (0.5, [f.RealValue, float]),
        ("a", [f.StringValue, str]),
        (b"a", [f.BytesValue, bytes, bytearray]),
        ((1, 2), [f.ListValue, list[int], list[float], list, tuple[int, ...], Sequence[int]]),
        ({"a": 1}, [f.MapValue, dict[str, int], dict, Mapping[str, int]]),
        (np.zeros(2), [f.ArrayValue, npt.NDArray[np.float64], np.ndarray]),
        (None, [None]),
        (ID, [f.DataElementID]),
    ],
)
def test_the_best_mapping_wins(value, row):
    row = [*row, f.ParameterValue, "unannotated"]
    for best in range(len(row)):
        task_class = with_setters(row[best:][::-1])
        assert attributes_after(task_class, {"x": value}) == {"chosen": row[best]}


FITS = [
    (float, 2, 2.0),
    (f.Int8, -128, f.Int8(-128)),
    (f.Int8 | f.Int16, 128, f.Int16(128)),
    (float | int, 2, 2),
    (int, np.int32(2), 2),
    (bytearray, b"a", bytearray(b"a")),
    (bytes, bytearray(b"a"), b"a"),
    (typing.Optional[int], None, None),  # noqa: UP045
    (Literal["a", 1], 1, 1),
    (Annotated[float, "metres"], 1, 1.0),
    (Metres, 1, 1.0),
    (Any, (1,), [1]),
    (object, ID, ID),
    (list, (1, "a"), [1, "a"]),
    (typing.List, [1], [1]),  # noqa: UP006
    (list[float], [1] * 40 + [0.5], [1.0] * 40 + [0.5]),
    (list[int] | list[str], [], []),
    (tuple, [1, "a"], (1, "a")),
    (typing.Tuple, [1], (1,)),  # noqa: UP006
    (tuple[float, str], [1, "a"], (1.0, "a")),
    (tuple[()], [], ()),
    (Mapping[str, Sequence[float]], {"a": (1,)}, {"a": [1.0]}),
    (Options, {"rate": 1}, {"rate": 1.0}),
    ("Tree", [1, [2, [3]]], [1, [2, [3]]]),
    ("'list[float] | None'", [1], [1.0]),
    (list["f.IntegerValue"], [1], [f.IntegerValue(1)]),
    (f.ParameterValue, "a", f.StringValue("a")),
    (f.ParameterValue, None, f.ParameterValue(None)),
    (f.ParameterValue, ID, ID),
    (f.ArrayValue, np.ones(1, "int8"), f.ArrayValue("int8", (1,), b"\1")),
    (np.ndarray, f.ArrayValue("int8", (1,), b"\1"), np.ones(1, "int8")),
    ("npt.NDArray[np.floating[Any]]", np.ones(1, "float32"), np.ones(1, "float32")),
    (npt.NDArray, np.ones(1), np.ones(1)),
    (npt.ArrayLike, [1], [1]),
]
MISFITS = [
    (int, True),
    (int, 1.0),
    (bool, 1),
    (float, True),
    (float, 2**53 + 1),
    (float, 10**400),
    (f.Int8, 128),
    (f.Int64, 2**63),
    (str, b"a"),
    (int, None),
    (Literal[1], True),
    (Sequence[str], "ab"),
    (list[int], [1] * 40 + ["a"]),
    (tuple[int, int], [1]),
    (dict[int, int], {"1": 1}),
    (Options, {"label": "a"}),
    (Options, {"rate": 1, "lable": "a"}),
    (npt.NDArray[np.float32], np.ones(1)),
    (np.ndarray, [1]),
    (set[int], [1]),
]


@pytest.mark.parametrize(("annotation", "value", "expected"), FITS)
def test_a_value_arrives_as_its_annotation_says(annotation, value, expected):
    arrived = attributes_after(with_attribute(annotation), {"x": value})["x"]
    assert (type(arrived), repr(arrived)) == (type(expected), repr(expected))


@pytest.mark.parametrize(("annotation", "value"), MISFITS, ids=lambda item: repr(item)[:20])
def test_a_mapping_that_loses_information_does_not_apply(annotation, value):
    with pytest.raises(SetterError, match=r"parameter 'x' of One is .* fits none of .*`x: "):
        check_parameters(with_attribute(annotation), {"x": value})


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from([case[0] for case in FITS + MISFITS]), min_size=1, max_size=4),
    st.sampled_from([case[1] for case in FITS + MISFITS]),
)
def test_submission_and_the_sandbox_agree(annotations, value):
    def accepts(attempt):
        try:
            attempt(with_setters(annotations), {"x": value})
        except SetterError:
            return False
        return True

    assert accepts(check_parameters) == accepts(run_task)


def test_a_tie_names_the_parameter_its_type_and_the_candidates():
    with pytest.raises(SetterError, match=r"'x'.*integer 1.*`take0\(int\)`, `take1\(int\)` equal"):
        check_parameters(with_setters([int, int, float]), {"x": 1})


@pytest.mark.parametrize("name", ["numIterations", "num_iterations"])
@pytest.mark.parametrize("method", ["setNumIterations", "set_num_iterations", "marked"])
def test_either_spelling_finds_every_kind_of_setter(name, method):
    def take(self, value: int):
        self.got = value

    body = {method: setter("numIterations")(take) if method == "marked" else take}
    assert attributes_after(type("T", (Base,), body), {name: 3}) == {"got": 3}


def test_two_spellings_of_one_parameter_are_refused():
    class T(Base):
        max_rss: int

    assert attributes_after(T, {"maxRSS": 1}) == {"max_rss": 1}
    with pytest.raises(SetterError, match="same setter as 'maxRSS'"):
        check_parameters(T, {"maxRSS": 1, "max_rss": 2})


def test_symbols_that_differ_in_case_stay_apart():
    class T(Base):
        N: int
        dT: int
        dt: int

        def set_n(self, value):
            self.small = value

    given = {"N": 1, "n": 2, "dT": 3, "dt": 4}
    assert attributes_after(T, given) == {"N": 1, "small": 2, "dT": 3, "dt": 4}


def test_a_method_hides_the_attribute_even_if_it_does_not_fit():
    class T(Base):
        x: str

        def set_x(self, value: int): ...

    with pytest.raises(SetterError, match=r"`set_x\(int\)`"):
        check_parameters(T, {"x": "a"})


def test_setters_are_inherited_overridden_and_decorated():
    def logged(method):
        return functools.wraps(method)(lambda *arguments: method(*arguments))

    class Parent(Base):
        a: int

        @setter("b")
        def take(self, value: int): ...

    check_parameters(Parent, {"b": 1})

    class Child(Parent):
        def take(self, value: str):
            self.b = value

        @logged
        def set_c(self, value: float):
            self.c = value

        @property
        def d(self): ...

        @d.setter
        def d(self, value: tuple):
            self._d = value

    got = attributes_after(Child, {"a": 1, "b": "x", "c": 1, "d": [1]})
    assert repr(got) == repr({"a": 1, "b": "x", "c": 1.0, "_d": (1,)})


@pytest.mark.parametrize("name", ["up", "shared", "text", "plain", "run", "__class__", "range"])
def test_other_members_are_no_setters(name):
    class T(Base):
        limit: int
        shared: ClassVar[int] = 0
        text: "ClassVar[int]" = 0
        plain = 0

        def setup(self, value): ...

        def set_range(self, low, high): ...

    with pytest.raises(SetterError, match=rf"'{name}' .* has no setter \(it takes limit\)"):
        check_parameters(T, {name: 1})


def test_parameters_may_be_called_run_and_stop_but_not_context():
    class T(Base):
        run: int
        stop: int = 10
        context: str

    assert attributes_after(T, {"run": 1, "stop": 2}) == {"run": 1, "stop": 2}
    with pytest.raises(SetterError, match=r"rename it or add set_context\(\)"):
        check_parameters(T, {"context": "a"})


def test_a_name_for_type_checkers_only_fails_only_its_own_parameter():
    class T(Base):
        price: "Decimal"
        bytes: "bytes" = b""

    assert attributes_after(T, {"bytes": b"a"}) == {"bytes": b"a"}
    with pytest.raises(SetterError, match=r"'Decimal' is not defined.*TYPE_CHECKING"):
        check_parameters(T, {"price": 1})


def test_a_class_that_could_not_run_is_refused():
    class Coroutine(Task):
        async def run(self): ...

    class NoContext(Base):
        def __init__(self): ...

    for task_class, message in [
        (dict, "not a subclass"),
        (Task, "no run"),
        (Coroutine, "would do nothing"),
        (NoContext, r"must take \(self, context\)"),
    ]:
        with pytest.raises(SetterError, match=message):
            check_parameters(task_class, {})
