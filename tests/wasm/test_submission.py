"""Programs as a client submits them, and the runtime that a Python task gets."""

import importlib
import os

import pytest
from wasmtime import wat2wasm

from frontier.task.limits import MAX_CODE_BYTES
from frontier_provider.sandbox.wasm.python.build import compiled_runtime
from frontier_provider.settings import default_runtime_cache
from frontier_sdk import InvalidSpec, State, Wasm
from frontier_sdk._elements import Elements
from frontier_sdk._instrument import flatten
from tests.harness import EXAMPLES, PATIENCE, watch_until
from tests.wasm.conftest import build_c

CAT = r"""
#include <stdio.h>
int main(int argc, char **argv) {
    for (int i = 0; i < argc; i++) {
        FILE *file = i ? fopen(argv[i], "r") : stdin;
        for (int c; (c = getc(file)) != EOF;) putchar(c);
    }
}
"""


def command(imports=""):
    return bytes(
        wat2wasm(f'(module {imports} (memory (export "memory") 1) (func (export "_start")))')
    )


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "tool.wasm"
    path.write_bytes(command())
    return path


@pytest.fixture
def uploads(monkeypatch):
    sources, upload = [], Elements.upload
    monkeypatch.setattr(
        Elements, "upload", lambda self, source: sources.append(source) or upload(self, source)
    )
    return sources


SPOILERS = {
    "invalid": lambda path: path.write_bytes(command()[:-2]),
    "not a WebAssembly module": lambda path: path.write_text("int main() {}"),
    "'env.launch'": lambda path: path.write_bytes(command('(import "env" "launch" (func))')),
    "32 MiB": lambda path: os.truncate(path, MAX_CODE_BYTES + 1),
    "No such file": lambda path: path.unlink(),
    "directory": lambda path: (path.unlink(), path.mkdir()),
}


@pytest.mark.parametrize("cause", SPOILERS)
def test_a_bad_module_is_refused_by_name(client, path, cause):
    SPOILERS[cause](path)
    for transparent in (False, True):
        with pytest.raises(InvalidSpec, match=rf"Cannot submit tool\.wasm: .*{cause}"):
            client.submit(Wasm(path, transparent))
    assert client.jobs() == []


def test_a_module_is_named_by_its_path():
    with pytest.raises(InvalidSpec, match=r"path of a \.wasm file, not bytes"):
        Wasm(command())


@pytest.mark.parametrize(
    ("parameters", "options", "cause"),
    [
        ({"args": "-v"}, {}, "args must be a list"),
        ({"limit": 1}, {}, "unknown parameter 'limit'"),
        ({"files": {"../a": b""}}, {}, "relative"),
        ({"files": {"a": 1}}, {}, "a Path"),
        ({}, {"runtime": "process"}, "only in the wasm runtime"),
        ({}, {"requires": ["numpy"]}, "for Python"),
        ({}, {"include": ["helper"]}, "for Python"),
        ({}, {"memory": 64}, "memory"),
    ],
)
def test_a_mistake_is_found_before_any_upload(client, path, uploads, parameters, options, cause):
    with pytest.raises(InvalidSpec, match=cause):
        client.submit(Wasm(path), {"stdin": path, **parameters}, **options)
    assert (uploads, client.jobs()) == ([], [])


@pytest.mark.parametrize("name", ["absent", "folder"])
def test_an_unreadable_input_is_named_and_no_task_of_the_map_is_stored(client, path, name):
    path.with_name("folder").mkdir()
    with pytest.raises(InvalidSpec, match=f"Parameter set 1: Cannot read .*{name}"):
        client.map(Wasm(path), [{}, {"files": {"a": path.with_name(name)}}])
    assert client.jobs() == []


def test_the_missing_extra_is_named(client, path, monkeypatch):
    monkeypatch.setattr(flatten, "library_path", lambda: None)
    with pytest.raises(InvalidSpec, match=r"pip install 'path/to/frontier\[transparent\]'"):
        client.submit(Wasm(path, transparent=True))


def test_a_file_is_uploaded_once_for_a_job_and_again_when_it_changes(client, tmp_path, uploads):
    shared = tmp_path / "shared.txt"
    shared.write_text("old")
    reading = {"args": ["data/a"], "files": {"data/a": shared}}
    job = client.map(Wasm(build_c(CAT)), [{**reading, "stdin": each} for each in ("é", shared)])
    assert uploads == [shared]
    shared.write_text("newer")
    job.submit({**reading, "stdin": b"the "})
    with pytest.raises(InvalidSpec, match="unknown parameter"):
        job.submit({"limit": 1})
    assert [each["stdout"].decode() for each in job.results(PATIENCE)] == [
        "éold",
        "oldold",
        "the newer",
    ]


def test_the_collatz_example_takes_parameters_of_its_own(client):
    result = client.submit(Wasm(build_c(EXAMPLES / "collatz.c")), {"limit": 10**4}).result(PATIENCE)
    assert (result["start"], result["steps"]) == (6171, 261)


def test_auto_keeps_a_task_off_webassembly_if_its_imports_are_not_there(
    grid, tmp_path, monkeypatch
):
    def submit(module):
        (tmp_path / f"imports_{module}.py").write_text(
            f"import {module}\nfrom frontier import Task\n"
            "class Idle(Task):\n    def run(self): pass\n"
        )
        importlib.invalidate_caches()
        return client.submit(importlib.import_module(f"imports_{module}").Idle)

    compiled_runtime(default_runtime_cache())
    monkeypatch.syspath_prepend(tmp_path)
    grid.provider("portable", "--runtime", "wasm")
    client = grid.client()
    kept = {"the process runtime: none has it": submit("socket"), "numpy": submit("numpy")}
    plain = submit("json")
    assert plain.result(PATIENCE) == {}
    assert [attempt.runtime for attempt in plain.history()] == ["wasm"]
    for why, handle in kept.items():
        status = watch_until(handle, lambda status: status.waiting_for)
        assert (status.state, handle.history()) == (State.QUEUED, [])
        assert why in status.waiting_for
