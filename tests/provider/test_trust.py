"""A real provider, and a mock of a server that has been stolen."""

import asyncio
import contextlib
import hashlib
import itertools
import queue
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
import wasmtime

from frontier.program.package import File, Package
from frontier.server.authority import Authority
from frontier.task.bundle import Bundle, Module
from frontier.task.codec import EMPTY
from frontier.wire.invite import Address, Invite
from frontier.wire.signing import key_name, sign
from frontier.wire.v1 import (
    common_pb2,
    element_pb2,
    element_pb2_grpc,
    provider_pb2,
    provider_pb2_grpc,
)
from frontier_provider.app import provide
from frontier_provider.settings import Settings
from frontier_sdk._signing import throwaway_key
from tests.harness import PATIENCE, eventually

TRUSTED, STRANGER = throwaway_key(), throwaway_key()
LISTED = (key_name(TRUSTED.public_key()),)
SOURCE = """
import time
from frontier import Task

class Main(Task):
    def run(self):
        print({said!r})

class Resumes(Task):
    again: bool = False

    def run(self):
        if self.again:
            return print("resumed")
        self.context.log_checkpoint({{"again": True}})
        time.sleep(600)
"""


def bundle(said):
    return Bundle([Module("job", "job.py", SOURCE.format(said=said))]).to_bytes()


def digest_of(code):
    return hashlib.sha256(code).hexdigest()


GOOD, OTHER = bundle("good"), bundle("other")
GOOD_SIGNATURE = sign(TRUSTED, digest_of(GOOD))


class StolenServer(
    provider_pb2_grpc.ProviderServiceServicer, element_pb2_grpc.ElementServiceServicer
):
    def __init__(self, folder):
        self.folder, self.downloads = folder, []
        self._code, self._output, self._endings = {}, {}, {}
        self._numbers = itertools.count()
        self._streams = queue.Queue()
        authority = Authority.load_or_create(folder / "authority.pem")
        self.server = grpc.server(ThreadPoolExecutor(4))
        provider_pb2_grpc.add_ProviderServiceServicer_to_server(self, self.server)
        element_pb2_grpc.add_ElementServiceServicer_to_server(self, self.server)
        port = self.server.add_secure_port("127.0.0.1:0", authority.credentials())
        self._invite = Invite(Address("127.0.0.1", port), "t" * 32, authority.pin)
        self.server.start()

    def Work(self, requests, context):
        orders = queue.Queue()
        context.add_callback(lambda: orders.put(None))
        threading.Thread(target=self._hear, args=[requests], daemon=True).start()
        yield provider_pb2.WorkResponse(welcome=provider_pb2.Welcome(lease_seconds=60))
        self._streams.put(orders)
        yield from iter(orders.get, None)

    def Download(self, request, context):
        self.downloads.append(request.digest)
        yield element_pb2.DownloadResponse(data=self._code[request.digest])

    def _hear(self, requests):
        with contextlib.suppress(grpc.RpcError):
            for report in (report for request in requests for report in request.reports):
                self._output[report.attempt_id] += report.output.decode()
                if report.HasField("ending"):
                    self._endings[report.attempt_id] = report.ending

    @contextlib.contextmanager
    def provider(self, trusted_keys=(), runtime="process"):
        settings = Settings(
            self._invite,
            self.folder / "provider",
            slots=8,
            memory_mb=1024,
            runtimes=(runtime,),
            allow_programs=runtime == "program",
            trusted_keys=trusted_keys,
            always=True,
        )
        loop = asyncio.SelectorEventLoop()
        providing = loop.create_task(provide(settings, asyncio.Event(), lambda: None))
        thread = threading.Thread(target=loop.run_until_complete, args=[asyncio.wait([providing])])
        thread.start()
        try:
            self._orders, self._runtime = self._streams.get(timeout=PATIENCE), runtime
            yield
        finally:
            loop.call_soon_threadsafe(providing.cancel)
            thread.join()
            loop.close()

    def assign(self, code, signature=None, task_class="job:Main", digest=None):
        digest, attempt_id = digest or digest_of(code), f"attempt-{next(self._numbers)}"
        self._code[digest], self._output[attempt_id] = code, ""
        assignment = provider_pb2.Assignment(
            attempt_id=attempt_id,
            owner="ada",
            code=common_pb2.Element(digest=digest, size=len(code)),
            runtime=self._runtime,
            memory_mb=64,
            spec=provider_pb2.Spec(task_class=task_class, parameters={"inline": EMPTY}),
            signature=signature,
        )
        self._orders.put(provider_pb2.WorkResponse(assignments=[assignment]))
        return attempt_id

    def fate(self, attempt_id):
        """What it printed or, if it was refused, why."""
        ending = eventually(lambda: self._endings.get(attempt_id), "the attempt ends")
        self._orders.put(provider_pb2.WorkResponse(forget=[attempt_id]))
        if ending.outcome == common_pb2.OUTCOME_PROVIDER_ERROR:
            assert not self._output[attempt_id]
            return f"refused: {ending.error}"
        return self._output[attempt_id].strip()


@pytest.fixture
def server(tmp_path):
    server = StolenServer(tmp_path)
    yield server
    server.server.stop(None)


FORGERIES = {
    "is not signed": None,
    "does not list": sign(STRANGER, digest_of(OTHER)),
    "not that key's on this code": GOOD_SIGNATURE,
}


def test_code_that_no_listed_key_signed_is_not_even_fetched(server):
    with server.provider():
        for signature in FORGERIES.values():
            assert server.fate(server.assign(OTHER, signature)) == "other"
    (server.folder / "provider/cache" / digest_of(OTHER)).unlink()
    server.downloads.clear()
    with server.provider(LISTED):
        attempts = {why: server.assign(OTHER, signature) for why, signature in FORGERIES.items()}
        for why, attempt in attempts.items():
            assert why in server.fate(attempt)
    assert not server.downloads


def test_a_good_signature_opens_neither_other_bytes_nor_other_modules_nor_a_warm_host(server):
    outside = {"signature": GOOD_SIGNATURE, "task_class": "this:Main"}
    with server.provider():
        assert "The Zen of Python" in server.fate(server.assign(GOOD, **outside))
    (server.folder / "provider/cache" / digest_of(GOOD)).unlink()
    with server.provider(LISTED):
        swapped = server.assign(OTHER, GOOD_SIGNATURE, digest=digest_of(GOOD))
        assert "came from the server damaged" in server.fate(swapped)
        assert server.fate(server.assign(GOOD, GOOD_SIGNATURE)) == "good"
        assert "is not signed" in server.fate(server.assign(GOOD))
        assert "not part of the signed code" in server.fate(server.assign(GOOD, **outside))


def test_a_signed_webassembly_program_runs(server):
    code = bytes(
        wasmtime.wat2wasm('(module (memory (export "memory") 1) (func (export "_start")))')
    )
    with server.provider(LISTED, "wasm"):
        signed = server.assign(code, sign(TRUSTED, digest_of(code)), "wasi:command")
        assert server.fate(signed) == ""
        assert "is not signed" in server.fate(server.assign(code, None, "wasi:command"))


@pytest.mark.skipif(sys.platform != "linux", reason="programs run only on Linux")
def test_a_program_runs_only_if_it_is_signed_and_opens_no_module(server):
    code, other = (
        Package([File("run.sh", text, True)]).to_bytes() for text in (b"echo good", b"echo other")
    )
    signature = sign(TRUSTED, digest_of(code))
    with server.provider(runtime="program"):
        assert server.fate(server.assign(other, None, "program:run")) == "other"
    with server.provider(LISTED, "program"):
        assert server.fate(server.assign(code, signature, "program:run")) == "good"
        assert "is not signed" in server.fate(server.assign(code, None, "program:run"))
        assert "not that key's" in server.fate(server.assign(other, signature, "program:run"))
        stranger = sign(STRANGER, digest_of(other))
        assert "does not list" in server.fate(server.assign(other, stranger, "program:run"))
    with server.provider(LISTED):
        assert "Zen of Python" not in server.fate(server.assign(code, signature, "this:Main"))


def test_what_the_spool_holds_is_checked_against_the_list_as_it_is_now(server):
    with server.provider():
        signed = server.assign(GOOD, GOOD_SIGNATURE, "job:Resumes")
        unsigned = server.assign(GOOD, None, "job:Resumes")
        spooled = "provider/grid-*/spool/*/*.record"
        eventually(lambda: len({path.parent for path in server.folder.glob(spooled)}) == 2)
    with server.provider(LISTED):
        assert server.fate(signed) == "resumed"
        assert "is not signed" in server.fate(unsigned)
