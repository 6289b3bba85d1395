"""The process that compares large results."""

import os
import subprocess
import sys

import numpy as np

from frontier.server import referee_process
from frontier.server.referee_process import ALIKE, DIFFERENT
from frontier.task import codec
from frontier.task.limits import KIB, MIB


def compare(first, second, cut=0):
    """The exit code, and the most memory that it held."""
    command = [sys.executable, "-m", referee_process.__name__, len(first), len(second), 1e-6]
    with subprocess.Popen(list(map(str, command)), stdin=subprocess.PIPE) as process:
        process.stdin.write(first + second[: len(second) - cut])
        process.stdin.close()
        _, status, usage = os.wait4(process.pid, 0)
    return os.waitstatus_to_exitcode(status), usage.ru_maxrss * KIB


def test_arrays_are_compared_within_the_least_memory_and_a_short_file_is_no_verdict():
    first, second = (codec.encode({"a": np.full(100, x)}).data for x in (1.0, 1 + 1e-9))
    assert compare(first, second)[0] == ALIKE
    assert compare(first, second, cut=1)[0] not in (ALIKE, DIFFERENT)


def test_a_result_made_to_swell_differs_without_taking_the_memory_that_it_asks_for():
    count = 32 * MIB  # Of empty maps, which take 72 bytes each.
    swelling = codec.encode({"a": []}).data[:-1] + b"\xdd" + count.to_bytes(4) + b"\x80" * count
    code, peak = compare(codec.encode({"a": []}).data, swelling)
    assert code == DIFFERENT
    assert peak < 48 * count
