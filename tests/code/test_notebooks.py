"""Each test runs its cells in a real IPython shell, in a process of its own."""

import json

import pytest

from tests.code.workspace import answer

SHELL = """
import json, sys
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config
shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
for cell in ["from reporting import report", *json.loads(sys.argv[1])]:
    shell.run_cell(cell, store_history=sys.argv[2] == "True")
"""
TASK = "class T(Task):\n    def answer(self):\n        return helper()"


@pytest.fixture(autouse=True)
def ipython_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))


@pytest.mark.parametrize("history", [True, False])
def test_each_submission_ships_what_the_cells_mean_then(workspace, history):
    workspace.write({"lib.py": "ONE = 1"})
    cells = [
        "import numpy as np, psutil\nfrom frontier import Task\nfrom lib import ONE\n%pwd",
        "%%time\nN = 2\nprint('slow')",
        "this is a syntax error (",
        "def helper():\n    return int(np.sum([N, ONE]))",
        TASK,
        "report(T)",
        "N = 10\nreport(T)\nN = 20\nreport(T)",
        "%time TABLE = dict(a=N)\ndef helper():\n    return TABLE",
        "report(T)",
        "TABLE['é'] = 1",
        "report(T)",
        "class T(Task):\n    def answer(self):\n        return 'new'\nreport(T)",
    ]
    codes = workspace.reported("-c", SHELL, json.dumps(cells), str(history))
    assert [code.requires for code in codes] == [("numpy",)] * 3 + [()] * 3
    answers = [workspace.answer(code) for code in codes]
    assert answers == [3, 11, 21, {"a": 20}, {"a": 20, "é": 1}, "new"]


def test_what_a_failed_cell_did_not_reach_is_not_shipped(workspace):
    cells = [
        "from frontier import Task\nimport xml.dom\nN = 1\ndef helper(): return N, xml.__name__",
        "import xml.typo\nN = 2\ndef helper(): return 'never defined'",
        TASK + "\nreport(T)\n1 / 0",
        "report(T)",
    ]
    first, second = workspace.reported("-c", SHELL, json.dumps(cells), "True")
    assert first == second
    assert answer(first) == (1, "xml")


def test_what_cannot_be_repeated_is_refused(workspace):
    cells = [
        f"from frontier import Task\ndef helper(): return N\n{TASK}",
        "N = %pwd\nreport(T)",
        "N = int('typo')",
        "report(T)",
        "N = 1\nOld = T",
        TASK + "\nreport(Old)",
    ]
    printed = workspace.python("-c", SHELL, json.dumps(cells), "True").stdout
    assert "packed (" not in printed
    assert "set by an IPython magic (line 1 of cell 3)" in printed
    assert "line 1 of cell 4, and that cell failed" in printed
    assert "which was redefined" in printed
