import asyncio
import queue
import threading

import pytest

from frontier.server.app import Settings, serve
from frontier.server.data_dir import DataDir
from frontier.store.accounts import Role
from frontier.wire.invite import Address
from tests.harness import PATIENCE


@pytest.fixture
def start_server(tmp_path):
    """Starts a real server on a thread, where a test's patches reach it, and gives an invite."""
    data_dir, ready = DataDir(tmp_path / "server"), queue.SimpleQueue()
    loop, stop = asyncio.new_event_loop(), asyncio.Event()
    serving = serve(Settings(data_dir, Address("127.0.0.1", 0)), stop, ready.put)
    thread = threading.Thread(target=loop.run_until_complete, args=[serving], daemon=True)

    def start():
        thread.start()
        ready.get(timeout=PATIENCE)
        return data_dir.invite(Role.CLIENT, "alice")

    yield start
    loop.call_soon_threadsafe(stop.set)
    thread.join(PATIENCE)
    assert not thread.is_alive()
    assert not asyncio.all_tasks(loop)
    loop.close()
