import sys

import pytest

from tests.code.workspace import Workspace


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    folder = tmp_path / "private-project"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    before = set(sys.modules)
    yield Workspace(folder)
    for name in sorted(set(sys.modules) - before, reverse=True):
        names = getattr(sys.modules[name], "__dict__", {})
        if str(tmp_path) in str(names.get("__file__") or names.get("__path__")):
            del sys.modules[name]
