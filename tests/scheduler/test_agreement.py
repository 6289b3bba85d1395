import math

import numpy as np
import pytest

from frontier.scheduler.agreement import agree
from frontier.task.codec import encode


def data(value):
    return encode({"x": value}).data


@pytest.mark.parametrize(
    ("one", "other", "tolerance", "alike"),
    [
        ({"a": 1, "b": [{"c": 2, "d": 3}]}, {"b": [{"d": 3, "c": 2}], "a": 1}, 0, True),
        ({"a": 1}, {"a": 1, "b": None}, 0, False),
        ([1, 2], [2, 1], 0, False),
        ([1], [1, 1], 0, False),
        (1, 1.0, 0.1, False),
        (1, True, 0, False),
        ("a", b"a", 0, False),
        (10**30, 10**30 + 1, 0.1, False),
        (0.0, -0.0, 0, True),
        (1.0, 1.0 + 1e-9, 0, False),
        (1.0, 1.0 + 1e-9, 1e-8, True),
        (1.0, 1.0 + 1e-7, 1e-8, False),
        (math.nan, -math.nan, 0, True),
        (math.nan, 1.0, 0.5, False),
        (math.inf, 1e308, 0.5, False),
        (np.array([1.0, 2.0]), np.array([1.0, 2.0 + 1e-9]), 1e-8, True),
        (np.array([1.0, 2.0]), np.array([1.0, 2.1]), 1e-8, False),
        (np.array([1 + 1j]), np.array([1 + 1.000000001j]), 1e-8, True),
        (np.array([100, 200]), np.array([100, 201]), 0.1, False),
        (np.zeros((2, 3)), np.zeros((3, 2)), 0, False),
        (np.zeros(2, "float32"), np.zeros(2, "float64"), 0, False),
    ],
)
def test_agreement(one, other, tolerance, alike):
    assert agree(data(one), data(other), tolerance) is alike
    assert agree(data(other), data(one), tolerance) is alike


def test_garbage_agrees_with_nothing_else():
    assert not agree(b"garbage", data(1), 0.5)
