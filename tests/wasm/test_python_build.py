"""The rules of the cache. The compiler is played here, except where it fails."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from frontier_provider.sandbox.wasm.python import build
from frontier_provider.sandbox.wasm.python.build import compiled_runtime


@pytest.fixture
def builds(monkeypatch):
    made = []

    def compile_in(work):
        made.append(work)
        (work / "compiled").write_bytes(b"native code")
        return work / "compiled"

    monkeypatch.setattr(build, "_compile", compile_in)
    return made


def test_many_callers_share_one_build_and_hear_of_it(tmp_path, builds, caplog):
    caplog.set_level("INFO")
    with ThreadPoolExecutor(4) as pool:
        (path,) = set(pool.map(compiled_runtime, [tmp_path] * 4))
    assert (len(builds), path.read_bytes()) == (1, b"native code")
    assert "Preparing Python for WebAssembly" in caplog.text


@pytest.mark.parametrize(
    "spoil", [lambda path: path.write_bytes(b"native c0de"), lambda path: path.chmod(0o666)]
)
def test_a_damaged_or_writable_build_is_replaced(tmp_path, builds, spoil):
    spoil(compiled_runtime(tmp_path))
    path = compiled_runtime(tmp_path)
    assert (len(builds), path.read_bytes(), path.stat().st_mode & 0o77) == (2, b"native code", 0)


@pytest.mark.parametrize("folder", ["cache/python", "cache", "."])
def test_a_folder_that_others_can_change_is_refused(tmp_path, builds, folder):
    compiled_runtime(tmp_path / "cache")
    (tmp_path / folder).chmod(0o777)
    with pytest.raises(OSError, match=f"other users can change {tmp_path / folder},"):
        compiled_runtime(tmp_path / "cache")


@pytest.mark.parametrize(
    ("name", "other"), [("_processor", ["another"]), ("_sources", {"app.py": b""})]
)
def test_other_inputs_make_another_build_and_the_unused_one_goes(
    tmp_path, builds, monkeypatch, name, other
):
    old = compiled_runtime(tmp_path)
    monkeypatch.setattr(build, name, lambda: other)
    new = compiled_runtime(tmp_path)
    assert (new != old, old.exists()) == (True, True)
    os.utime(old, (0, time.time() - 8 * 24 * 3600))
    (old.parent / "building-killed").mkdir()
    compiled_runtime(tmp_path)
    assert {path.name for path in old.parent.iterdir()} - {"lock"} == {new.name}


def test_a_failed_build_names_its_cause_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(build, "_sources", lambda: {"_frontier/world.wit": b"nonsense"})
    with pytest.raises(OSError, match=r"(?s)could not be built.*nonsense") as failure:
        compiled_runtime(tmp_path)
    assert "Traceback" not in str(failure.value)
    assert {path.name for path in (tmp_path / "python").iterdir()} <= {"lock"}
