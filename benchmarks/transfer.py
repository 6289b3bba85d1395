"""An element up and down, against a gRPC stream over TLS that does nothing with its bytes."""

import hashlib
import random
import statistics
import time

from benchmarks import bare_grpc
from benchmarks.figure import SHARE, Figure
from benchmarks.rig import quiet_grid
from frontier.wire.v1 import element_pb2 as pb
from frontier.wire.v1 import element_pb2_grpc

CHUNK, CHUNKS, ROUNDS = 2**20, 128, 5


class Bare(element_pb2_grpc.ElementServiceServicer):
    async def Upload(self, requests, context):
        assert sum([len(each.data) async for each in requests]) == CHUNK * CHUNKS
        return pb.UploadResponse()

    async def Download(self, request, context):
        data = random.randbytes(CHUNK)
        for _ in range(CHUNKS):
            await context.write(pb.DownloadResponse(data=data))


def add_bare(server):
    element_pb2_grpc.add_ElementServiceServicer_to_server(Bare(), server)


def megabytes_per_second(move):
    began = time.perf_counter()
    move()
    return CHUNK * CHUNKS / 1e6 / (time.perf_counter() - began)


def one_round(stub, client, number):
    chunk = random.Random(number).randbytes(CHUNK)
    data = chunk * CHUNKS
    digest, parts = hashlib.sha256(data).hexdigest(), []
    download = client._session.connection.transfers.download  # As providers and clients do.

    def count(chunks):
        assert sum(map(len, chunks)) == len(data)

    rates = [
        megabytes_per_second(each)
        for each in (
            lambda: parts.append(client.upload(data).digest),
            lambda: stub.Upload(pb.UploadRequest(data=chunk) for _ in range(CHUNKS)),
            lambda: count(download(digest, 0, len(data))),
            lambda: count(each.data for each in stub.Download(pb.DownloadRequest())),
        )
    ]
    assert parts == [digest]
    assert all(each == chunk for each in download(digest, 0, len(data)))
    return rates


def measure():
    with (
        bare_grpc.served(add_bare) as server,
        bare_grpc.channel(*server) as channel,
        quiet_grid() as grid,
    ):
        stub, client = element_pb2_grpc.ElementServiceStub(channel), grid.client()
        rounds = [one_round(stub, client, number) for number in range(ROUNDS)]
    up, bare_up, down, bare_down = map(statistics.median, zip(*rounds, strict=True))
    return [
        Figure(what, f"{ours:,.0f} against {theirs:,.0f} for bare gRPC", ours / theirs, SHARE, 0.5)
        for what, ours, theirs in (
            ("Element upload, MB/s", up, bare_up),
            ("Element download, MB/s", down, bare_down),
        )
    ]
