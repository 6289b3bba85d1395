"""What the server relies on of the place where elements rest."""

import random
import tempfile
from pathlib import Path

import pytest

from frontier.store.database import StoreError
from frontier.store.element_files import FilesUnreachable
from frontier.store.locations import open_files
from frontier.wire.transfer import CHUNK_BYTES
from tests.services import free_port


@pytest.fixture(params=["folder", "another file system", "s3"])
def files(request, tmp_path):
    if request.param == "s3":
        yield open_files(request.getfixturevalue("s3").new_bucket())
    else:
        with tempfile.TemporaryDirectory(
            dir=tmp_path if request.param == "folder" else "/dev/shm"
        ) as folder:
            yield open_files(folder)


def put(files, folder, name, data):
    source = Path(folder, "source")
    source.write_bytes(data)
    files.put(source, name)
    assert not source.exists()


def test_any_range_comes_back_in_bounded_chunks(files, tmp_path):
    chance = random.Random(0)
    data = chance.randbytes(17 * CHUNK_BYTES + 5)
    put(files, tmp_path, "large", data)
    put(files, tmp_path, "empty", b"")
    ranges = [sorted(chance.sample(range(len(data)), 2)) for _ in range(3)]
    for start, end in [(0, len(data)), (len(data), len(data)), *ranges]:
        chunks = list(files.read("large", start, end))
        assert b"".join(chunks) == data[start:end]
        assert all(0 < len(chunk) <= CHUNK_BYTES for chunk in chunks)
    assert (files.has("empty"), list(files.read("empty", 0, 0))) == (True, [])


def test_deleting_is_harmless_twice(files, tmp_path):
    for name in "ab":
        put(files, tmp_path, name, b"data")
    for _ in range(2):
        assert list(files.delete(["a", "never"])) == ["a", "never"]
    assert (files.has("a"), files.has("b")) == (False, True)
    with pytest.raises(FileNotFoundError):
        list(files.read("a", 0, 4))


def test_a_missing_bucket_and_an_outage_are_named_and_lose_nothing(s3, tmp_path):
    source = tmp_path / "source"
    source.write_bytes(b"data")
    with pytest.raises(FilesUnreachable, match="no bucket s3://absent"):
        open_files(s3.url("absent")).put(source, "a")
    down = open_files(f"s3://bucket?endpoint=http://127.0.0.1:{free_port()}")
    with pytest.raises(FilesUnreachable, match="Check its endpoint"):
        down.has("a")
    assert source.exists()


def test_without_credentials_none_are_looked_for(s3, monkeypatch):
    url = s3.new_bucket()
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(StoreError, match="no credentials"):
        open_files(url)


@pytest.mark.parametrize(
    "url",
    ["s3://", "s3://key:secret@bucket", "s3://b?secret=x", "s3://b?endpoint=secret", "s3://["],
)
def test_a_malformed_url_is_refused_and_not_repeated(url):
    with pytest.raises(StoreError, match="malformed") as caught:
        open_files(url)
    assert "secret" not in str(caught.value)
