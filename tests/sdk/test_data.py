import gzip
import hashlib
import io
import os
import random
from pathlib import Path

import pytest

from frontier_sdk import Client, InvalidSpec
from tests.sdk.tasks import Digest, Square

DATA = random.Random(1).randbytes(100_000)
ANSWER = {"digest": hashlib.sha256(DATA).hexdigest()}


def test_bytes_paths_and_files_upload_alike(client, tmp_path):
    (path := tmp_path / "data").write_bytes(DATA)
    (packed := tmp_path / "data.gz").write_bytes(gzip.compress(DATA))
    (midway := io.BytesIO(b"header" + DATA)).read(6)
    with open(path, "rb") as file, gzip.open(packed) as unpacked:
        sources = [DATA, bytearray(DATA), memoryview(DATA), path, file, unpacked, midway]
        (element,) = {client.upload(source) for source in sources}
    assert client.submit(Digest, {"data": element}).result() == ANSWER
    empty = client.submit(Digest, {"data": client.upload(b"")}).result()
    assert empty == {"digest": hashlib.sha256().hexdigest()}


@pytest.mark.parametrize("source", [DATA, Path("data")], ids=["bytes", "path"])
def test_an_element_outlasts_the_jobs_that_used_it(client, source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").write_bytes(DATA)
    element = client.upload(source)
    client.upload(source)  # Its ID is dropped at once.
    os.chdir("/")
    for _ in range(3):
        handle = client.submit(Digest, {"data": element})
        assert handle.result() == ANSWER
        handle.remove()


def test_an_element_that_cannot_be_sent_again_is_named_and_nothing_stays(client, tmp_path):
    (path := tmp_path / "data").write_bytes(DATA)
    element, other = client.upload(path), client.upload(b"other")
    client.submit(Digest, {"data": element}).remove()
    path.write_bytes(b"changed")
    with pytest.raises(InvalidSpec, match=f"{element.digest[:16]}.*Upload it again"):
        client.map(Digest, [{"data": other}] * 1500 + [{"data": element}], requires=["absent"])
    assert client.jobs() == []


def test_large_parameters_and_results_arrive_whole(client):
    padding = DATA * 60
    handle = client.submit(Square, {"n": 2, "padding": padding})
    assert handle.result()["padding"] == padding
    with Client(client.url) as other:
        assert other.task(handle.id).result(0) == handle.status().results


def test_removal_frees_the_disk(grid):
    def megabytes(pattern):
        return sum(path.stat().st_size for path in grid.server.data_dir.glob(pattern)) / 1e6

    client = grid.client()
    grid.provider("volunteer")
    shared = client.upload(DATA * 30)
    jobs = [client.map(Digest, [{"data": shared}]) for _ in range(2)]
    sizes = [50_000] * 60 + [2_000_000]
    jobs.append(client.map(Square, [{"n": 1, "padding": (DATA * 20)[:size]} for size in sizes]))
    for job in jobs:
        job.wait()
    assert megabytes("elements/*") > 7
    assert megabytes("frontier.db*") > 6

    for job in jobs[1:]:
        job.remove()
    assert 3 <= megabytes("elements/*") < 3.1
    assert megabytes("frontier.db*") < 0.3
    jobs[0].remove()
    assert [path for path in grid.server.data_dir.glob("elements/**/*") if path.is_file()] == []
