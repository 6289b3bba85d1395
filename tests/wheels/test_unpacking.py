"""Unpacked wheels in a provider's cache."""

import asyncio
import threading
from functools import partial

import pytest

from frontier_provider import wheels
from frontier_provider.cache import Cache, folder_key
from frontier_sdk._code.wheels import split_wheels
from tests.wheels.making import make_wheel


def unpacked(folder, path):
    """By a provider that has just started. Also whether it needed the wheel itself."""
    wheel = split_wheels([path])[0][0].wheel
    needed = []

    async def prepare():
        needed.append(path)
        return partial(wheels.unpack, wheel, path)

    key = folder_key(wheel.digest, wheel.unpacked_size)
    acquiring = Cache(folder, 1 << 20).acquire_folder(key, wheel.unpacked_size, prepare)
    return asyncio.run(acquiring), bool(needed)


def test_only_what_can_be_imported_is_unpacked(tmp_path):
    names = ["x.py", "x.pth", "x-1.0.data/scripts/x", "x-1.0.data/platlib/y.py"]
    folder, _ = unpacked(tmp_path / "cache", make_wheel(tmp_path, "x", dict.fromkeys(names, "")))
    assert {path.name for path in folder.iterdir()} == {"x.py", "y.py", "x-1.0.dist-info"}


def test_a_folder_survives_a_restart_unless_it_is_torn(tmp_path):
    cache, wheel = tmp_path / "cache", make_wheel(tmp_path, "x", {"x.py": "N = 1"})
    folder, _ = unpacked(cache, wheel)
    assert unpacked(cache, wheel) == (folder, False)
    (folder / "x.py").write_bytes(bytes(5))
    assert unpacked(cache, wheel) == (folder, True)
    assert (folder / "x.py").read_text() == "N = 1"
    Cache(cache, 0)
    assert not list(cache.iterdir())


def test_an_abandoned_unpacking_leaves_nothing(tmp_path):
    begun = threading.Event()

    def endless(folder):
        (folder / "half").touch()
        begun.set()
        while True:
            yield

    async def prepare():
        return endless

    async def abandon():
        cache = Cache(tmp_path, 9)
        task = asyncio.create_task(cache.acquire_folder(folder_key("0" * 64, 9), 9, prepare))
        await asyncio.to_thread(begun.wait)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
        assert not list(tmp_path.iterdir())
        assert cache.has_room_for("another", 9)

    asyncio.run(abandon())
