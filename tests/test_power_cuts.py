"""What is left when the power fails, on a disk that keeps only what it was made to sync."""

import os
import sys
from pathlib import Path

import pytest

from frontier.disk import write_atomically
from frontier.wire.v1 import common_pb2, provider_pb2
from frontier_provider.attempt import Attempt
from frontier_provider.sandbox.contract import Spec
from frontier_provider.spool import Spool
from frontier_sdk import Client
from tests.provider.test_spool import ASSIGNMENT, recovered, stored, write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads descriptors through /proc")


class Disk:
    """Follows every fsync. The kernel may write names early, so a cut can keep them or not."""

    def __init__(self, images):
        self.before_each_sync = lambda: None
        self._images = images
        self._synced = {}
        """By inode: a file's bytes, or a folder's names."""
        self._held = []
        """Descriptors, so that no inode's number is used again."""

    def fsync(self, descriptor):
        self.before_each_sync()
        path = Path(f"/proc/self/fd/{descriptor}")
        self._synced[self._hold(path)] = self._names(path) if path.is_dir() else path.read_bytes()

    def cut(self, folder, keep_names=False):
        """A copy of `folder`, as it would be found afterwards."""
        image = self._images.mktemp("image")
        self._restore(self._hold(folder), folder, image, keep_names)
        return image

    def close(self):
        for descriptor in self._held:
            os.close(descriptor)

    def _hold(self, path):
        self._held.append(os.open(path, os.O_PATH))
        return os.fstat(self._held[-1]).st_ino

    def _names(self, folder):
        return {path.name: (self._hold(path), path.is_dir()) for path in folder.iterdir()}

    def _restore(self, inode, folder, image, keep_names):
        names = self._names(folder) if keep_names else self._synced.get(inode, {})
        for name, (inner, is_folder) in names.items():
            if is_folder:
                (image / name).mkdir()
                self._restore(inner, folder / name, image / name, keep_names)
            else:
                (image / name).write_bytes(self._synced.get(inner, b""))


@pytest.fixture
def disk(tmp_path_factory, monkeypatch):
    disk = Disk(tmp_path_factory)
    monkeypatch.setattr(os, "fsync", disk.fsync)
    yield disk
    disk.close()


@pytest.mark.parametrize("keep_names", [False, True])
def test_a_file_is_the_old_or_the_new_until_it_is_surely_the_new(disk, tmp_path, keep_names):
    def found():
        return (disk.cut(tmp_path, keep_names) / "file").read_bytes()

    write_atomically(tmp_path / "file", b"old")
    meanwhile = []
    disk.before_each_sync = lambda: meanwhile.append(found())
    write_atomically(tmp_path / "file", b"new")
    assert {b"old"} <= set(meanwhile) <= {b"old", b"new"}
    assert found() == b"new"


@pytest.mark.parametrize("keep_names", [False, True])
def test_a_checkpoint_being_written_never_costs_the_one_before(disk, tmp_path, keep_names):
    def found():
        return recovered(disk.cut(tmp_path / "spool", keep_names))

    spool, attempt = Spool(tmp_path / "spool"), Attempt(ASSIGNMENT)
    before, meanwhile = [], []
    disk.before_each_sync = lambda: meanwhile.append(found())
    for state in (b"first", b"second", b"third", b"fourth"):
        attempt.checkpoint = Spec("m:Next", spool.adopt(attempt, stored(tmp_path, state)))
        write(spool, attempt)
        assert meanwhile[0] == before
        assert all(each in (before, [state]) for each in meanwhile)
        assert (before := found()) == [state]
        meanwhile.clear()


def test_an_ending_in_the_spool_survives_with_its_results(disk, tmp_path):
    spool, attempt = Spool(tmp_path / "spool"), Attempt(ASSIGNMENT)
    attempt.results = spool.adopt(attempt, stored(tmp_path, b"results"))
    attempt.ending = provider_pb2.Ending(outcome=common_pb2.OUTCOME_COMPLETED)
    write(spool, attempt)
    (found,) = Spool(disk.cut(tmp_path / "spool")).recover()
    assert (found.ending, found.results.path.read_bytes()) == (attempt.ending, b"results")


def test_an_element_that_the_server_has_acknowledged_survives(disk, start_server, tmp_path):
    with Client(start_server().url) as client:
        client.upload(b"a month of measurements")
        image = disk.cut(tmp_path / "server" / "elements")
    files = [path.read_bytes() for path in image.iterdir() if path.is_file()]
    assert files == [b"a month of measurements"]
