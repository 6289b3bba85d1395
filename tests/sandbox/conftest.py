import asyncio
import functools
import inspect
import sys

import pytest

from frontier_provider.sandbox.process import ProcessSandbox
from frontier_provider.sandbox.wasm.sandbox import WasmSandbox
from frontier_provider.settings import default_runtime_cache
from tests.sandbox.rig import Rig

collect_ignore_glob = [] if sys.platform == "linux" else ["test_*.py"]


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Give each `async def` test a loop of its own, and fail it if a callback raised."""
    test = pyfuncitem.obj
    if not inspect.iscoroutinefunction(test):
        return

    @functools.wraps(test)
    def in_a_loop(**arguments):
        faults = []
        with asyncio.Runner() as runner:
            runner.get_loop().set_exception_handler(lambda _, fault: faults.append(fault))
            runner.run(test(**arguments))
        assert not faults

    pyfuncitem.obj = in_a_loop


@pytest.fixture(scope="package")
def open_sandbox(tmp_path_factory):
    @functools.cache
    def open_once(kind):
        scratch = tmp_path_factory.mktemp("scratch")
        if kind == "portable":
            return WasmSandbox(scratch, default_runtime_cache(), confinement=None), scratch
        if kind == "wasm":
            return asyncio.run(WasmSandbox.open(scratch, default_runtime_cache())), scratch
        return asyncio.run(ProcessSandbox.open(scratch, [])), scratch

    return open_once


@pytest.fixture
def opened(request, open_sandbox):
    return open_sandbox(getattr(request, "param", "process"))


@pytest.fixture
def rig(opened, tmp_path):
    sandbox, scratch = opened
    yield Rig(sandbox, scratch, tmp_path)
    for path in scratch.iterdir():
        path.unlink()
