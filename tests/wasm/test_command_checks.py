"""What is refused at submission."""

import pytest
from wasmtime import wat2wasm

from frontier.task.bundle import BundleError
from frontier.task.limits import MAX_CODE_BYTES
from frontier.task.values import DataElementID
from frontier.wasi.module import BadModule, check_module
from frontier.wasi.parameters import check_parameters
from frontier_provider.sandbox.wasm.command.runtime import CommandRuntime

MEMORY, START = '(memory (export "memory") 1)', '(func (export "_start"))'


def module(*parts):
    return bytes(wat2wasm(f"(module {' '.join(parts)})"))


def importing(what):
    return module(f"(import {what})", MEMORY, START)


def test_the_check_says_whether_the_header_is_used():
    assert not check_module(importing('"wasi_snapshot_preview1" "proc_exit" (func (param i32))'))
    assert check_module(importing('"frontier_v1" "stop" (func)'))


BAD_MODULES = [
    (b"", "not a WebAssembly module"),
    (b"(module)", "not a WebAssembly module"),
    (module(MEMORY, START)[:-2], "invalid"),
    (bytes(wat2wasm("(component)")), "component"),
    (module(MEMORY), "_start"),
    (module(MEMORY, '(func (export "_start") (param i32))'), "_start"),
    (module(START), "no memory"),
    (module(MEMORY, "(memory 1)", START), "one memory"),
    (module('(memory (export "memory") i64 1)', START), "32-bit|64-bit"),
    (module(MEMORY, START, "(table i64 1 funcref)"), "64-bit tables"),
    (module(MEMORY, START, "(func (drop (i32.atomic.load (i32.const 0))))"), "threads"),
    (module(MEMORY, START, '(func (export "frontier.start"))'), "reserved"),
    (importing('"env" "launch" (func)'), "'env.launch'"),
    (importing('"env" "\\1b[2J" (func)'), r"'env.\\x1b\[2J'"),
    (importing('"env" "base" (global i32)'), "'env.base', which is not a function"),
    (importing('"wasi_snapshot_preview1" "fd_close" (func)'), r"fd_close.*\(i32\) -> \(i32\)"),
]


@pytest.mark.parametrize(("data", "cause"), BAD_MODULES, ids=[c for _, c in BAD_MODULES])
def test_client_and_provider_refuse_a_bad_module_by_name(data, cause):
    with pytest.raises(BadModule, match=cause):
        check_module(data)
    with pytest.raises(BundleError, match=cause):
        CommandRuntime(64).install(data)


def test_a_module_past_the_limit_is_refused():
    with pytest.raises(BadModule, match="32 MiB"):
        check_module(bytes(MAX_CODE_BYTES + 1))


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"args": "-v"}, "list of strings"),
        ({"args": ["a", 1]}, r"args\[1\]"),
        ({"args": ["a\0"]}, "NUL"),
        ({"args": ["\udc80"]}, "Unicode"),
        ({"args": ["a" * 2**20]}, "1 MiB"),
        ({"env": {"A=B": ""}}, "A=B"),
        ({"env": {"A": 1}}, r"env\['A'\]"),
        ({"stdin": None}, "stdin"),
        ({"files": ["a"]}, "dict"),
        ({"files": {"a": 1}}, r"files\['a'\]"),
        ({"files": {"a": b"", "a/b/c": b""}}, "a file and a folder"),
        ({"files": {"a" * 256: b""}}, "shorten"),
        *[({"files": {p: b""}}, "relative") for p in ("", "/a", "../a", "a/./b", "a/", "a\\b")],
        ({"frontier.checkpoint": 1}, "reserved"),
    ],
)
def test_bad_parameters_are_named(parameters, cause):
    with pytest.raises(ValueError, match=cause):
        check_parameters(parameters, extra_allowed=True)


def test_other_parameters_are_only_for_programs_that_can_read_them():
    given = {"args": ("a",), "stdin": DataElementID("0" * 64), "files": {"a/é": "x"}, "limit": 1}
    check_parameters(given, extra_allowed=True)
    with pytest.raises(ValueError, match="unknown parameter 'limit'"):
        check_parameters(given, extra_allowed=False)
