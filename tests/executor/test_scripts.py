"""Whole programs, as their authors run them."""

import json
import os
import subprocess
import sys

import pytest

from tests.code.test_notebooks import SHELL
from tests.harness import EXAMPLES, PATIENCE

SCRIPT = """
import math
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial

from frontier_sdk import Client
from geometry import corners

WORDS = "the quick brown fox jumps over the lazy dog".split()

def letters(word, skip=""):
    return word, Counter(letter for letter in word if letter not in skip)

def invert(n):
    print("inverting", n)
    return 1 / n

def main():
    with ProcessPoolExecutor() as pool:
        print(list(pool.map(partial(letters, skip="o"), WORDS, chunksize=2)))
        futures = [pool.submit(math.comb, 90, k) for k in range(20)]
        print(sorted(future.result() for future in as_completed(futures)))
        print(pool.submit(corners, 2, height=3.5).result())
        for n in (4, 0):
            try:
                print(pool.submit(invert, n).result())
            except ZeroDivisionError as error:
                print(repr(error))

if __name__ == "__main__":
    main()
"""


@pytest.fixture
def run(client, tmp_path):
    def run(*arguments):
        env = os.environ | {"FRONTIER_URL": client.url, "IPYTHONDIR": str(tmp_path)}
        command = [sys.executable, "-u", *arguments]
        ended = subprocess.run(
            command, env=env, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
        )
        assert (ended.returncode, ended.stderr, client.jobs()) == (0, "", [])
        return ended.stdout

    return run


def test_a_script_prints_the_same_as_with_a_process_pool(run, tmp_path):
    (tmp_path / "geometry.py").write_text(
        "def corners(width, height):\n    return {(0, 0): frozenset(), (width, height): 1j}"
    )
    (tmp_path / "local.py").write_text(SCRIPT)
    (tmp_path / "grid.py").write_text(
        SCRIPT.replace("ProcessPoolExecutor()", "Client().executor()")
    )
    expected = run("local.py")
    assert "inverting 0\nZeroDivisionError" in expected
    assert run("grid.py") == expected


def test_a_script_with_no_guard_and_no_shutdown_waits_for_its_calls(run):
    script = (
        "from frontier_sdk import Client\nN = 3\ndef triple(x): return N * x\n"
        "Client().executor().submit(triple, 5).add_done_callback(lambda f: print(f.result()))"
    )
    assert run("-c", script) == "15\n"


def test_a_notebook_ships_the_definition_in_force(run, tmp_path):
    (tmp_path / "reporting.py").write_text("report = print")
    cells = [
        "from frontier_sdk import Client\npool = Client().executor()",
        "N = 2\ndef scale(x):\n    return N * x",
        "print(pool.submit(scale, 5).result())",
        "N = 3",
        "print(pool.submit(scale, 5).result())\npool.shutdown()",
    ]
    assert run("-c", SHELL, json.dumps(cells), "True") == "10\n15\n"


def test_the_example_factorizes(run):
    output = run(EXAMPLES / "executor.py")
    assert "4294967297 {641: 1, 6700417: 1}\n" in output
    assert "1 has no prime factors\n" in output
