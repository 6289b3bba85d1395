import asyncio
import functools
import inspect
import sys

import pytest

from frontier_provider.sandbox.process import ProcessSandbox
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
def opened(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("scratch")
    return asyncio.run(ProcessSandbox.open(scratch, [])), scratch


@pytest.fixture
def rig(opened, tmp_path):
    sandbox, scratch = opened
    yield Rig(sandbox, scratch, tmp_path)
    for path in scratch.iterdir():
        path.unlink()
