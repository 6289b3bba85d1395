"""What a round trip costs in Frontier's shape alone: four gRPC messages and two commits.

There is no scheduler, database, token, encoding or sandbox. A commit is one write and one fsync.
"""

import asyncio
import os
import statistics
import tempfile
import time

import grpc

from benchmarks import bare_grpc

TRIPS = 300


def add_relay(server):
    orders, news = asyncio.Queue(), asyncio.Queue()
    log = tempfile.TemporaryFile()  # noqa: SIM115

    async def commit_and_pass(message, queue):
        os.pwrite(log.fileno(), message, 0)
        await asyncio.to_thread(os.fsync, log.fileno())
        queue.put_nowait(message)

    async def submit(message, context):
        await commit_and_pass(message, orders)
        return b""

    async def work(reports, context):
        while True:
            await context.write(await orders.get())
            await commit_and_pass(await context.read(), news)

    async def watch(_, context):
        while True:
            await context.write(await news.get())

    methods = {
        "Submit": grpc.unary_unary_rpc_method_handler(submit),
        "Work": grpc.stream_stream_rpc_method_handler(work),
        "Watch": grpc.unary_stream_rpc_method_handler(watch),
    }
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Relay", methods)])


def provide(*server):
    async def echo():
        async with bare_grpc.channel(*server, api=grpc.aio) as channel:
            call = channel.stream_stream("/Relay/Work")()
            while True:
                await call.write(await call.read())

    asyncio.run(echo())


def round_trip_ms():
    with (
        bare_grpc.served(add_relay) as server,
        bare_grpc.process(provide, *server),
        bare_grpc.channel(*server) as channel,
    ):
        submit, news = (
            channel.unary_unary("/Relay/Submit"),
            channel.unary_stream("/Relay/Watch")(b""),
        )
        trips = []
        for number in range(TRIPS):
            began = time.perf_counter()
            submit(message := number.to_bytes(100))
            assert next(news) == message
            trips.append(time.perf_counter() - began)
    return 1000 * statistics.median(trips)
