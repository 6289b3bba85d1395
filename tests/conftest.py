import asyncio
import gc
import os
import queue
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.harness", "tests.server.raw")

from frontier.store.accounts import Role  # noqa: E402
from frontier.wire.invite import Address  # noqa: E402
from tests.harness import PATIENCE, Grid  # noqa: E402
from tests.services import S3, Postgresql  # noqa: E402

# A worker that is free takes the next file. With the long ones first and the many short ones last,
# no core idles at the end. A path that is not named here goes where "" stands.
_ORDER = (
    "grid/test_failure_kinds.py",
    "chaos/",
    "grid/test_large.py",
    "wasm/test_transparent_grid.py",
    "grid/test_survival.py",
    "cli/test_commands.py",
    "web/test_dashboard.py",
    "deployment/",
    "volunteer/",
    "simulation/",
    "wasm/",
    "grid/",
    "",
    "server/",
    "code/",
    "task/",
    "store/",
    "scheduler/",
)

# `make test` leaves these to `make test-long`, so as to stay under ten minutes. CI runs both.
_LONG = (
    "chaos/test_chaos.py",
    "deployment/test_failover.py",
    "grid/test_large.py",
    "wasm/test_transparent_grid.py",
)

_ORDINARY_UID = 61234


def pytest_itemcollected(item):
    if item.path.as_posix().endswith(_LONG):
        item.add_marker("long")


def pytest_configure(config):
    config.addinivalue_line("markers", "long: takes minutes of CPU")
    # Started in the background, pytest ignores SIGINT, and so would the commands that it tests.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    # Hosts run at the lowest priority, and parallel workers at the usual one would starve them.
    if hasattr(config, "workerinput"):
        os.nice(15)
        with suppress(OSError):  # Where Linux shares the CPU by session, that needs lowering too.
            os.setsid()
            Path("/proc/self/autogroup").write_text("15")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Each worker collects every test, so this is paid several times over."""
    gc.disable()  # Nearly all that is made now lasts, and later searches for garbage can skip it.
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "dont_write_bytecode", False)  # Rewriting assertions is slow.
            return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    def rank(item):
        path = item.nodeid.removeprefix("tests/")
        return _ORDER.index(max(filter(path.startswith, _ORDER), key=len))

    if hasattr(config, "workerinput"):
        items.sort(key=rank)


@pytest.fixture(scope="session", autouse=True)
def _own_configuration(tmp_path_factory):
    """No test signs with the developer's key, or leaves one in their home."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))
        patch.delenv("FRONTIER_KEY", raising=False)
        yield


@pytest.fixture(params=["root", "ordinary user"])
def uid(request):
    """For an engine that the test starts."""
    if os.geteuid() == 0:
        return 0 if request.param == "root" else _ORDINARY_UID
    if request.param == "root":
        pytest.skip("needs root")
    return os.geteuid()


@pytest.fixture
def make_grid(tmp_path, request):
    """Starts a server of the test's own, which it may break."""

    def make(**options):
        grid = Grid(tmp_path, **options)
        request.addfinalizer(lambda: grid.__exit__(None))
        return grid

    return make


@pytest.fixture
def grid(make_grid):
    return make_grid()


@pytest.fixture(scope="session")
def shared_grid(tmp_path_factory):
    """A server with providers `left` and `right`, for tests that leave them as they found them."""
    with Grid(tmp_path_factory.mktemp("shared-grid")) as grid:
        for name in ("left", "right"):
            grid.provider(name, "--grace-seconds", 2, "--memory-mb", 1024)
        yield grid


@pytest.fixture
def client(shared_grid, request):
    """A client of the shared grid, with an owner of its own, whose jobs go when the test ends."""
    with shared_grid.client(f"owner-{id(request):x}") as client:
        yield client
        for job in client.jobs():
            job.remove()


@pytest.fixture(scope="session")
def postgresql():
    with Postgresql() as server:
        yield server


@pytest.fixture(scope="session")
def _s3_server():
    with S3() as server:
        yield server


@pytest.fixture
def s3(_s3_server, monkeypatch):
    """With its keys in the environment, and none of the developer's."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in S3.ENV.items():
        monkeypatch.setenv(name, value)
    return _s3_server


@pytest.fixture
def start_server(tmp_path, monkeypatch):
    """Starts a real server on a thread, where a test's patches reach it, and gives an invite."""
    from frontier.server import app

    monkeypatch.setattr(app, "collect_garbage_seldom", lambda: None)  # This process is pytest's.
    data_dir, ready = app.DataDir(tmp_path / "server"), queue.SimpleQueue()
    loop, stop, threads = asyncio.new_event_loop(), asyncio.Event(), []

    def start(on_http=print, **settings):
        settings = app.Settings(data_dir, Address("127.0.0.1", 0), **settings)
        serving = app.serve(settings, stop, ready.put, on_http)
        threads.append(
            threading.Thread(target=loop.run_until_complete, args=[serving], daemon=True)
        )
        threads[0].start()
        ready.get(timeout=PATIENCE)
        return data_dir.invite(Role.CLIENT, "alice")

    yield start
    loop.call_soon_threadsafe(stop.set)
    threads[0].join(PATIENCE)
    assert not threads[0].is_alive()
    assert not asyncio.all_tasks(loop)
    loop.close()
