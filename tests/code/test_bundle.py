import contextlib
import random

import msgpack
import pytest

from frontier.task.bundle import Bundle, BundleError, Module
from frontier.task.limits import MAX_CODE_BYTES
from frontier_sdk._code import Code
from tests.code.workspace import answer, host

MODULES = [Module("n.é", "n/é.py", "x = 1\n"), Module("n", "n/__init__.py", None, is_package=True)]
VERSION_1 = (
    b"FRCB\x01\x81\xa7modules\x92\x94\xa1n\xadn/__init__.py\xc3\xc0"
    b"\x94\xa4n.\xc3\xa9\xa7n/\xc3\xa9.py\xc2\xa6x = 1\n"
)


def code_of(task_class="job:T", **sources):
    bundle = Bundle(Module(name, f"{name}.py", source) for name, source in sources.items())
    return Code(bundle.to_bytes(), "", task_class, ())


def holding(*rows):
    return b"FRCB\x01" + msgpack.packb({"modules": rows})


def test_version_1_is_written_and_read_byte_for_byte():
    assert Bundle(MODULES).to_bytes() == Bundle(reversed(MODULES)).to_bytes() == VERSION_1
    assert set(Bundle.from_bytes(VERSION_1).modules.values()) == set(MODULES)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not a Frontier code bundle"),
        (b"FRCB", "not a Frontier code bundle"),
        (b"FRCB\x02", "format 2.*upgrade"),
        (VERSION_1[:-1], "damaged"),
        (VERSION_1 + b"x", "damaged"),
        (b"FRCB\x01" + b"\x91" * 5000, "damaged"),
        (holding(["a", "a.py", False, None]), "damaged"),
        (holding(["a..b", "a.py", False, ""]), "not the name of a module"),
        (holding(["a", "a.py", False, ""], ["a", "a.py", False, ""]), "twice"),
        (holding(["frontier.task", "a.py", False, ""]), "may not replace"),
    ],
    ids=range(10),
)
def test_a_bad_bundle_is_refused(data, cause):
    with pytest.raises(BundleError, match=cause):
        Bundle.from_bytes(data)


def test_the_size_limit_holds_both_ways():
    with pytest.raises(BundleError, match="32 MiB"):
        Bundle([Module("a", "a.py", "#" * MAX_CODE_BYTES)]).to_bytes()
    with pytest.raises(BundleError, match="32 MiB"):
        Bundle.from_bytes(bytes(MAX_CODE_BYTES + 1))


def test_any_damage_gives_a_bundle_or_a_bundle_error():
    rng = random.Random(1)
    for _ in range(3000):
        data = bytearray(VERSION_1)
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(len(data))] = rng.randrange(256)
        with contextlib.suppress(BundleError):
            bundle = Bundle.from_bytes(bytes(data))
            assert Bundle.from_bytes(bundle.to_bytes()).modules == bundle.modules


def test_tracebacks_and_inspect_show_the_source():
    source = "import inspect\n\f\nclass T:\n    def answer(self): return inspect.getsource(T)\n"
    assert answer(code_of(job=source)) == source.partition("\f\n")[2]
    failing = code_of(
        job="import traceback\nclass T:\n  def answer(self):\n    try: 1 / 0\n"
        "    except Exception: return traceback.format_exc()"
    )
    assert '"<task>/job.py", line 4, in answer\n    try: 1 / 0' in answer(failing)


@pytest.mark.parametrize("installed", ["numpy", "msgpack"])
def test_shipped_modules_win_even_over_loaded_ones(installed):
    job = f"import {installed}\nclass T:\n  def answer(self): return {installed}.MINE"
    assert answer(code_of(job=job, **{installed: "MINE = 1"})) == 1


def test_the_sdk_imports_but_cannot_be_used():
    top = "import frontier_sdk.cli\nfrom frontier_sdk import Client, State\nclass T:\n"
    unused = "  def answer(self, client: Client | None = None, state=State.QUEUED): return 1"
    assert answer(code_of(job=top + unused)) == 1
    used = host(code_of(job=top + "  def answer(self): frontier_sdk.Client.local()"))
    assert b"frontier_sdk.Client.local cannot be used inside a task" in used.stderr


@pytest.mark.parametrize(
    ("name", "cause"),
    [("json", "module:Class"), ("json:loads", "no class loads"), ("a:f.<locals>.T", "top level")],
)
def test_a_class_that_cannot_be_loaded_is_named(name, cause):
    with pytest.raises(BundleError, match=cause):
        Bundle.load_class(name)
