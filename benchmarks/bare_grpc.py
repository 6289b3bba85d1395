"""gRPC over TLS with nothing of Frontier's behind it, as a floor to measure against."""

import asyncio
from contextlib import contextmanager
from datetime import UTC, datetime
from multiprocessing import get_context

import grpc

from frontier.server.authority import Authority
from frontier.wire.tls import SERVER_NAME

OPTIONS = [("grpc.ssl_target_name_override", SERVER_NAME), ("grpc.enable_http_proxy", 0)]

_spawning = get_context("spawn")


@contextmanager
def process(function, *arguments):
    child = _spawning.Process(target=function, args=arguments, daemon=True)
    child.start()
    try:
        yield
    finally:
        child.kill()
        child.join()


@contextmanager
def served(add_to):
    """Runs a server in a process of its own. Gives its address and the root to trust."""
    key, chain = Authority.new().issue(datetime.now(UTC))
    ports = _spawning.SimpleQueue()
    with process(_serve, add_to, (key, chain), ports):
        yield f"127.0.0.1:{ports.get()}", chain[chain.rindex(b"-----BEGIN") :]


def channel(address, root, api=grpc):
    return api.secure_channel(address, grpc.ssl_channel_credentials(root), OPTIONS)


def _serve(add_to, key_and_chain, ports):
    async def serve():
        server = grpc.aio.server()
        add_to(server)
        port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([key_and_chain]))
        await server.start()
        ports.put(port)
        await server.wait_for_termination()

    asyncio.run(serve())
