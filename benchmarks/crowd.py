"""5,000 providers from a load generator, each with a TLS connection and a stream of its own.

Each holds a task and reports its progress as often as an engine sends heartbeats. A lease that
ended would show as a closed stream, an order to forget, or a second attempt.
"""

import asyncio
import itertools
import random
import resource

from benchmarks.figure import MEGABYTES, Figure
from benchmarks.rig import echoes, peak_megabytes, quiet_grid
from frontier.server.data_dir import DataDir
from frontier.server.defaults import DEFAULT_LEASE_SECONDS
from frontier.wire import channels, tls
from frontier.wire.invite import Invite
from frontier.wire.v1 import provider_pb2 as pb
from frontier.wire.v1 import provider_pb2_grpc
from tests.server.raw import hello

PROVIDERS, OWNERS, LEASES, JOINING_AT_ONCE = 5000, 50, 2.5, 50
PACKAGES = {f"package-{number}": "1.0.0" for number in range(50)}


class Crowd:
    def __init__(self, invites):
        self._invites, self._server = invites, tls.find_server(invites[0])
        self._door = asyncio.Semaphore(JOINING_AT_ONCE)
        self._working, self._all_working = 0, asyncio.Event()

    async def hold(self, lease_seconds, then):
        members = [asyncio.create_task(self._provide(n)) for n in range(PROVIDERS)]
        await asyncio.wait_for(self._all_working.wait(), 600)
        await asyncio.sleep(LEASES * lease_seconds)
        outcome = sum(each.done() for each in members), then()
        for each in members:
            each.cancel()
        await asyncio.gather(*members, return_exceptions=True)
        return outcome

    async def _provide(self, number):
        """Ends only if the server drops it."""
        async with channels.open_async_channel(self._server) as channel:
            async with self._door:
                stub = provider_pb2_grpc.ProviderServiceStub(channel)
                call = stub.Work(metadata=self._invites[number % OWNERS].metadata)
                await call.write(hello(PACKAGES, name=f"desktop-{number}"))
                beat_seconds = (await call.read()).welcome.lease_seconds / 4
                (assignment,) = (await call.read()).assignments
            self._working += 1
            if self._working == PROVIDERS:
                self._all_working.set()
            dropped = asyncio.ensure_future(call.read())
            for beat in itertools.count(1):
                report = pb.Report(attempt_id=assignment.attempt_id, sequence=beat, progress=beat)
                await call.write(pb.WorkRequest(reports=[report]))
                await asyncio.wait([dropped], timeout=beat_seconds * random.uniform(0.9, 1))
                if dropped.done():
                    return


def measure():
    with quiet_grid() as grid:  # Before the limit is raised: the server must do that for itself.
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        invites = [Invite.parse(grid.invite("provider", f"owner-{n}")) for n in range(OWNERS)]
        client = grid.client()
        echoes(client, PROVIDERS)

        def look():
            with DataDir(grid.server.data_dir).visit() as database:
                running = database.value("SELECT COUNT(*) FROM attempts WHERE outcome IS NULL")
            return min(running, len(client.providers())), peak_megabytes(grid.server)

        async def run():
            return await Crowd(invites).hold(DEFAULT_LEASE_SECONDS, look)

        dropped, (held, peak) = asyncio.run(run())
    lost = max(dropped, PROVIDERS - held)
    words = f"{held:,} held for {LEASES * DEFAULT_LEASE_SECONDS:.0f} s"
    return [
        Figure("Leases lost by 5,000 providers", words, lost, "{:,}", most=0),
        Figure("The server's memory then", "Its peak, resident", peak, MEGABYTES, most=1000),
    ]
