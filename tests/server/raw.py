"""Callers made of bare stubs, which can say what the SDK and the provider never would."""

import hashlib
import io
import queue
import secrets
from contextlib import contextmanager

import grpc
import pytest

from frontier.task import codec
from frontier.wire import channels, tls
from frontier.wire.invite import Invite
from frontier.wire.transfer import Transfers
from frontier.wire.v1 import (
    admin_pb2_grpc,
    client_pb2_grpc,
    common_pb2,
    element_pb2_grpc,
    provider_pb2_grpc,
)
from frontier.wire.v1 import client_pb2 as pb
from frontier.wire.v1 import provider_pb2 as work
from tests.harness import PATIENCE


def element_of(data):
    return common_pb2.Element(digest=hashlib.sha256(data).hexdigest(), size=len(data))


def inline(**values):
    return common_pb2.Payload(inline=codec.encode(values).data)


def ending(outcome=common_pb2.OUTCOME_COMPLETED, **fields):
    return work.Ending(outcome=outcome, **fields)


@contextmanager
def refused(code, saying=""):
    with pytest.raises(grpc.RpcError) as caught:
        yield
    assert caught.value.code().name == code, caught.value.details()
    assert saying in caught.value.details()


class Caller:
    def __init__(self, url):
        self.url, self.invite = url, Invite.parse(url)
        self.channel = channels.open_channel(tls.find_server(self.invite))
        self.transfers = Transfers(self.channel, self.invite)
        self._methods = {
            **vars(admin_pb2_grpc.AdminServiceStub(self.channel)),
            **vars(client_pb2_grpc.ClientServiceStub(self.channel)),
            **vars(element_pb2_grpc.ElementServiceStub(self.channel)),
            **vars(provider_pb2_grpc.ProviderServiceStub(self.channel)),
        }

    def stub(self, method):
        return self._methods[method]

    def call(self, method, request, **options):
        options = {"metadata": self.invite.metadata, "timeout": PATIENCE} | options
        return self._methods[method](request, wait_for_ready=True, **options)

    def open(self, method, *first):
        """A stream, and the function that sends on it."""
        outbox = queue.SimpleQueue()
        for request in first:
            outbox.put(request)
        call = self.call(method, iter(outbox.get, None))
        call.add_done_callback(lambda _: outbox.put(None))
        return call, outbox.put

    def upload(self, data, attempt_id=""):
        self.transfers.upload(element_of(data), io.BytesIO(data), attempt_id)
        return element_of(data)

    def download(self, element, attempt_id=""):
        return b"".join(self.transfers.download(element.digest, 0, element.size, attempt_id))


class RawClient(Caller):
    def batch(self, count=1, elements=(), **options):
        """The request for a new job, whose code no provider could run."""
        code = self.upload(secrets.token_bytes(50))
        job = pb.JobSpec(code_digest=code.digest, task_class="m:T", options=pb.Options(**options))
        task = pb.TaskInput(parameters=inline(), elements=[each.digest for each in elements])
        ids = {"job_id": secrets.token_hex(8), "batch_id": secrets.token_hex(8)}
        return pb.SubmitRequest(job=job, tasks=[task] * count, **ids)

    def submit(self, *arguments, **options):
        request = self.batch(*arguments, **options)
        assert not self.call("Submit", request).missing
        return request.job_id

    def indexes(self, job_id):
        return list(self.call("ListTasks", pb.ListTasksRequest(job_id=job_id)).indexes)

    def status(self, job_id, index=0):
        return self.call("GetTask", pb.GetTaskRequest(job_id=job_id, index=index)).status

    def history(self, job_id):
        return [each.attempt for each in self.call("History", pb.HistoryRequest(job_id=job_id))]

    def watch(self, job_id, index=None):
        follow = pb.Follow(target=pb.Target(job_id=job_id, index=index))
        return self.open("Watch", pb.WatchRequest(follow=[follow]))[0]


def hello(packages=None, **fields):
    runtime = work.Runtime(name="process", packages=packages)
    usual = {"machine_id": secrets.token_hex(6), "name": "raw", "slots": 1, "memory_mb": 2**20}
    return work.WorkRequest(hello=work.Hello(runtimes=[runtime], **usual | fields))


class RawProvider(Caller):
    def join(self, **fields):
        self.stream, self._send = self.open("Work", hello(**fields))
        assert next(self.stream).HasField("welcome")
        self._assignments, self._forgotten, self._sequence = [], set(), 0
        return self

    def take(self):
        while not self._assignments:
            self._hear()
        return self._assignments.pop(0)

    def report(self, attempt_id, **fields):
        self._sequence += 1
        report = work.Report(attempt_id=attempt_id, **{"sequence": self._sequence} | fields)
        self._send(work.WorkRequest(reports=[report]))

    def leave(self):
        self._send(work.WorkRequest(leaving=True))

    def settle(self):
        """Wait until all that was sent is stored: the server answers an unknown attempt in turn."""
        self.report(marker := secrets.token_hex(8))
        while marker not in self._forgotten:
            self._hear()

    def _hear(self):
        response = next(self.stream)
        self._assignments += response.assignments
        self._forgotten.update(response.forget)
