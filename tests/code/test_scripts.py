import random

import pytest

from frontier.task.bundle import Bundle
from frontier_sdk._code import CannotShip
from tests.code.workspace import answer, shipped

TASK = "class T:\n    def answer(self):\n        return X\n"


def test_an_unguarded_script_ships_only_what_its_class_needs(workspace):
    workspace.write(
        {
            "job.py": """\
            import contextlib, math, numpy, psutil
            import frontier_sdk
            from frontier import Task
            from reporting import report
            print("starting"); BASE = 3; SECRET = "hunter2"

            def area(r):
                return math.floor(numpy.pi * r * r)

            class Base(Task):
                def answer(self):
                    return area(BASE), Base.answer.__code__.co_firstlineno, Next.__name__

            class T(Base):
                pass

            class Next(Task):
                pass

            with contextlib.nullcontext() as client:
                report(T)
            """
        }
    )
    [code] = workspace.reported("job.py")
    assert code.requires == ("numpy",)
    assert b"hunter2" not in code.data
    assert workspace.answer(code) == (28, 11, "Next")


@pytest.mark.parametrize(
    "top",
    [
        "X = 1\nX = X + 1\nX *= 5",
        "X = {}\nfor i in range(3):\n    X[i] = i * i\nX.update(a=1)\ni = 9",
        "def fill(n, table): table.append(n)\nX = []\nfill(4, X)",
        "def setup():\n    global X\n    X = 7\nX = None\nsetup()",
        "X = []\ndef add(f):\n    X.append(f.__name__)\n@add\ndef plugin(): pass",
        "X = []\nclass A:\n  def __init_subclass__(c): X.append(c.__name__)\nclass B(A): pass\n"
        "X.append(A.__name__)",
        "N = 1\ndef f(): return N\nX = f()\nN = 2",
        "N = 1\nclass C:\n    N = N\nN = 2\nC.M = 5\nX = (C.N, C.M, N)",
        "try:\n    import absent\nexcept ImportError:\n    absent = None\nX = absent",
        "from math import *\nX = floor(pi)",
        "import os.path\nimport xml.dom\nimport xml.sax\nX = xml.dom.Node.TEXT_NODE",
        "import random\nrandom.seed(4)\nX = [random.random() for _ in range(3)]\nrandom.shuffle(X)",
        "from decimal import Decimal, Context\n"
        "C = Context()\nC.prec = 5\nX = str(C.divide(Decimal(1), 3))",
        "é = 'ü'; print; X = '''a\n  b''' + é; print",
        "from __future__ import annotations\ndef f(a: Later) -> int: return 1\n"
        "class Later: pass\nimport typing\nX = f(0)",
        "import typing\ndef f(a: 'list[Row]'): pass\nRow = int\nX = str(typing.get_type_hints(f))",
        "from dataclasses import dataclass\n@dataclass\nclass P:\n    a: int = 2\nX = P().a",
        "X = [[0] for _ in range(2)]\nfor i, row in enumerate(X):\n    row[0] = i",
        "X = list([[0]])\ndef fill():\n    for row in X: row.append(1)\nfill()",
        "X = list(range(3))\nlast = X.pop()",
        "import numpy\nrng = numpy.random.default_rng(0)\nA = rng.random()\nX = rng.random()",
        "import random\nrandom.seed(0)\nA = random.random()\nX = random.random()",
        "import sys\nX = sys.argv\nX = 3",
    ],
)
def test_a_global_has_the_same_value_on_a_provider(workspace, top):
    ran = workspace.script(f"{top}\n{TASK}code = pack(T)\n")
    assert workspace.answer(ran["code"]) == ran["X"]


def test_random_programs_give_the_same_values(workspace):
    forms = [
        "{a} = [{n}]",
        "{a} = {b} + [{n}]",
        "{a}.append(len({b}))",
        "{a}[0] = {b}[-1] + {n}",
        "if len({b}) % 2: {a} = [{n}]",
        "for i in range(2): {a} += [i]",
        "def f(): return list({a})",
        "{a} = f()",
        "{a} = list({b})",
    ]
    rng = random.Random(2)
    for _ in range(100):
        lines = ["A = [1]", "B = [2]", "X = [3]", "def f(): return [0]"] + [
            rng.choice(forms).format(a=rng.choice("ABX"), b=rng.choice("ABX"), n=rng.randrange(99))
            for _ in range(10)
        ]
        ran = workspace.script("\n".join(lines) + f"\n{TASK}code = pack(T)\n")
        [module] = Bundle.from_bytes(ran["code"].data).modules.values()
        exec(module.source, there := {})
        assert there["X"] == ran["X"], lines


def test_library_settings_travel_with_the_library(workspace):
    source = """
        import sys
        from decimal import Decimal, getcontext
        from reporting import report
        sys.path.insert(0, __file__)
        sys.setrecursionlimit(4321)
        getcontext().prec = 3
        class T:
            def answer(self):
                import sys
                return str(Decimal(1) / 3), sys.getrecursionlimit()
        report(T)
    """
    workspace.write({"job.py": source})
    assert workspace.answer(*workspace.reported("job.py")) == ("0.333", 4321)


@pytest.mark.parametrize(
    ("top", "cause"),
    [
        ("import sys\nX = len(sys.argv)", "command line .line 2 of job.py"),
        (
            "import argparse\nargs = argparse.ArgumentParser().parse_args([])\nX = vars(args)",
            "depends on `args`, set from the command line",
        ),
        ("from os import environ\ndef f(): return environ.get('N')\nX = f()", "environment"),
        ("with open('job.py') as f:\n    X = f.read()", "from a file"),
        ("import time\nX = time.time()", "clock"),
        ("import random\nX = random.random()", "unseeded"),
        ("X = 1\nif __name__ == '__main__':\n    X = 2", "`__main__` guard"),
        ("X = dict()\ndef main(): X['a'] = 1\nif __name__ == '__main__': main()", "a function"),
        ("X = 1\nglobals()['X'] = 2", "no longer the one on line 1"),
        ("X = [1]\nlist.append(X, 2)", "no longer the one on line 1"),
        ("X = list()\nalias = X\nalias.append(__file__)", "location of a file"),
        ("globals()['X'] = 2", "no statement of job.py"),
    ],
)
def test_a_global_computed_at_run_time_is_refused(workspace, top, cause):
    with pytest.raises(CannotShip, match=f"{cause}.*pass `X` to the task as a parameter"):
        workspace.script(f"{top}\n{TASK}pack(T)\n")


def test_the_variable_of_the_submitting_loop_is_refused(workspace):
    with pytest.raises(CannotShip, match="statement that submits"):
        workspace.script(f"{TASK}for X in range(2):\n    pack(T)")


def test_a_main_block_may_use_what_the_task_uses(workspace):
    ran = workspace.script("""
        import logging, random
        log = logging.getLogger("job")
        CACHE = {}
        def square(n):
            CACHE[n] = n * n
            return CACHE[n]
        class T:
            def answer(self):
                log.debug("%s", random.random())
                return square(4)
        def submit(codes, cls):
            codes.append(pack(cls))
        def main():
            log.info("%s", square(3))
            random.random()
            submit(codes, T)
        if __name__ == "__main__":
            codes = []
            main()
    """)
    assert workspace.answer(*ran["codes"]) == 16


def test_each_submission_ships_the_values_of_its_moment(workspace):
    ran = workspace.script(
        f"X = dict(a=1)\n{TASK}one = [pack(T) for _ in range(2)]\nX['a'] = 2\ntwo = pack(T)\nX = 3"
    )
    assert ran["one"][0] is ran["one"][1]
    assert (answer(ran["one"][0]), answer(ran["two"])) == ({"a": 1}, {"a": 2})


def test_a_class_under_the_main_guard_ships(workspace):
    ran = workspace.script("""
        if __name__ == "__main__":
            import math
            print("main")
            class T:
                def answer(self):
                    return math.isqrt(9), '''a
                    b'''
            code = pack(T)
    """)
    assert workspace.answer(ran["code"]) == (3, "a\n            b")


def test_a_module_run_with_dash_m_keeps_its_package(workspace):
    job = f"from .constants import X\nfrom reporting import report\n{TASK}print(1)\nreport(T)"
    workspace.write({"pkg/__init__.py": "", "pkg/constants.py": "X = 5", "pkg/job.py": job})
    [code] = workspace.reported("-m", "pkg.job")
    assert (code.task_class, shipped(code)) == ("pkg.job:T", {"pkg", "pkg.job", "pkg.constants"})
    assert workspace.answer(code) == 5


def test_a_command_and_a_redirected_file_ship_but_a_pipe_is_refused(workspace):
    source = f"from reporting import report\nX = 6\n{TASK}report(T)\n"
    workspace.write({"job.py": source})
    assert answer(*workspace.reported("-c", source, "an argument")) == 6
    with (workspace.folder / "job.py").open() as file:
        assert answer(*workspace.reported("-", stdin=file)) == 6
    assert "cannot find the source of T" in workspace.python("-", input=source).stderr


def test_the_digest_ignores_the_folder_and_the_main_block(workspace):
    source = f"X = 1\n{TASK}code = pack(T)\n"
    first = workspace.script(source)["code"]
    workspace.folder /= "elsewhere"
    assert workspace.script(source + "more = 1")["code"].digest == first.digest
    assert workspace.script(source.replace("1", "2"))["code"].digest != first.digest
