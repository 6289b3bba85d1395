"""Streams that end at an awkward moment."""

import asyncio

import grpc
import pytest

from frontier.server.data_dir import DataDir
from frontier.server.link import Link
from frontier.server.refusal import Refusal
from frontier.store.accounts import Role
from frontier.wire.v1.provider_pb2 import WorkResponse
from tests.harness import eventually
from tests.server.raw import RawProvider, hello, refused


@pytest.fixture
def provider(start_server, tmp_path):
    start_server()
    provider = RawProvider(DataDir(tmp_path / "server").invite(Role.PROVIDER, "volunteer").url)
    with provider.channel:
        yield provider


def test_a_stream_closed_amid_its_first_write_still_says_why(provider, monkeypatch, caplog):
    async def write_to(link, context):
        writing = asyncio.ensure_future(context.write(WorkResponse()))
        await asyncio.sleep(0)
        writing.cancel()  # As the stream's closing does, when it comes just then.
        link.close(Refusal(grpc.StatusCode.ABORTED, "Just so."))

    monkeypatch.setattr(Link, "write_to", write_to)
    stream, _ = provider.open("Work", hello())
    with refused("ABORTED", "Just so."):
        list(stream)
    assert "Traceback" not in caplog.text


def test_a_write_that_fails_before_the_hangup_is_noticed_logs_no_traceback(
    provider, monkeypatch, caplog
):
    async def write_to(link, context):
        raise grpc.aio.InternalError("The batch failed.")

    monkeypatch.setattr(Link, "write_to", write_to)
    caplog.set_level("INFO", "frontier")
    provider.open("Work", hello())
    eventually(lambda: "disconnected" in caplog.text)
    with refused("PERMISSION_DENIED"):  # The server has gone on to another call.
        list(provider.open("Watch")[0])
    assert "Traceback" not in caplog.text
