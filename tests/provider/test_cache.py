"""The element cache, fed by a function in place of a server."""

import asyncio
import hashlib

import pytest

from frontier_provider.cache import Cache


def digest_of(data):
    return hashlib.sha256(data).hexdigest()


class Source:
    def __init__(self):
        self.fetched = []

    async def acquire(self, cache, data, served=None):
        async def download(_, offset, length):
            self.fetched.append(data)
            return (served or data)[offset : offset + length]

        return await cache.acquire(digest_of(data), len(data), download)

    def use(self, cache, *elements, served=None):
        for data in elements:
            assert asyncio.run(self.acquire(cache, data, served)).read_bytes() == data
            cache.release(digest_of(data))


def contents(folder):
    return {path.read_bytes() for path in folder.iterdir()}


def test_the_least_recently_used_goes_first(tmp_path):
    source = Source()
    source.use(Cache(tmp_path, 2), b"a", b"b", b"a", b"c", b"a")
    assert (contents(tmp_path), source.fetched) == ({b"a", b"c"}, [b"a", b"b", b"c"])


def test_what_is_in_use_stays_and_takes_room(tmp_path):
    cache, source = Cache(tmp_path, 4), Source()
    asyncio.run(source.acquire(cache, b"held"))
    assert cache.has_room_for(digest_of(b"held"), 4)
    assert not cache.has_room_for(digest_of(b"a"), 1)
    source.use(cache, b"a")
    assert contents(tmp_path) == {b"held"}


def test_tasks_that_want_one_element_share_its_download(tmp_path):
    cache, source = Cache(tmp_path, 9), Source()

    async def together():
        return await asyncio.gather(*(source.acquire(cache, b"a") for _ in range(3)))

    assert len(set(asyncio.run(together()))) == 1
    assert source.fetched == [b"a"]


def test_a_damaged_download_is_refused_and_takes_no_room(tmp_path):
    cache, source = Cache(tmp_path, 2), Source()
    source.use(cache, b"a")
    with pytest.raises(OSError, match="damaged"):
        source.use(cache, b"b", served=b"x")
    source.use(cache, b"c")
    assert contents(tmp_path) == {b"a", b"c"}


def test_after_a_restart_files_are_checked_and_strays_cleared(tmp_path):
    Source().use(Cache(tmp_path, 9), b"sound", b"torn")
    (tmp_path / digest_of(b"torn")).write_bytes(b"to")
    (tmp_path / "folder").mkdir()
    (tmp_path / "link").symlink_to("nowhere")
    source = Source()
    source.use(Cache(tmp_path, 9), b"sound", b"torn")
    assert (contents(tmp_path), source.fetched) == ({b"sound", b"torn"}, [b"torn"])
    Cache(tmp_path, 0)
    assert not contents(tmp_path)
