"""Who may call what."""

import os
import sqlite3
import stat
from contextlib import closing

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from frontier.server.data_dir import DataDir
from frontier.wire.invite import Invite
from frontier.wire.v1 import admin_pb2, element_pb2, provider_pb2
from frontier.wire.v1 import client_pb2 as pb
from tests.harness import PATIENCE, eventually, frontier
from tests.server.raw import RawClient, element_of, hello, refused

SERVICES = [
    service
    for module in (admin_pb2, pb, element_pb2, provider_pb2)
    for service in module.DESCRIPTOR.services_by_name.values()
]
METHODS = {method.name: method for service in SERVICES for method in service.methods}
ROLES = {
    "AdminService": {"admin"},
    "ClientService": {"client", "admin"},
    "ElementService": {"client", "admin", "provider"},
    "ProviderService": {"provider"},
}


def invoke(caller, name, request=None, **options):
    """Make one call of any shape, and give its first answer."""
    method = METHODS[name]
    if request is None:
        request = method.input_type._concrete_class()
    answer = caller.call(name, iter([request]) if method.client_streaming else request, **options)
    return next(answer, None) if method.server_streaming else answer


def code_of(*arguments, **options):
    try:
        invoke(*arguments, **options)
    except grpc.RpcError as error:
        return error.code().name
    return "OK"


def revoke(grid, caller):
    with DataDir(grid.server.data_dir).accounts() as accounts:
        assert accounts.revoke_token(caller.invite.token) == 1


@pytest.mark.parametrize("name", METHODS)
def test_every_call_needs_a_token_in_force_for_its_role(bare_grid, caller, name):
    allowed = ROLES[METHODS[name].containing_service.name]
    for role in ("client", "admin", "provider"):
        holder = caller(role)
        code = code_of(holder, name)
        if role in allowed:
            assert code in (
                "OK",
                "INVALID_ARGUMENT",
                "NOT_FOUND",
                "FAILED_PRECONDITION",
            )  # The request is empty.
        else:
            assert code == "PERMISSION_DENIED"
        token = holder.invite.token
        for header in (None, "", "Bearer ", f"Bearer {token[:-1]}", f"Bearer {token}0"):
            metadata = () if header is None else (("authorization", header),)
            assert code_of(holder, name, metadata=metadata) == "UNAUTHENTICATED"
        revoke(bare_grid, holder)
        assert code_of(holder, name) == "UNAUTHENTICATED"


def names_a_job(method):
    return {"job_id", "target"} & set(method.input_type.fields_by_name)


@pytest.mark.parametrize("name", [name for name, each in METHODS.items() if names_a_job(each)])
def test_anothers_job_is_as_absent_as_one_that_never_was(alice, bob, name):
    def about(job_id):
        request = METHODS[name].input_type._concrete_class()
        (request.target if hasattr(request, "target") else request).job_id = job_id
        if name == "Submit":
            request.batch_id = "b" * 16
            request.tasks.add()
        return request

    job_id = alice.submit()
    messages = set()
    for each in (job_id, "0" * 16):
        with pytest.raises(grpc.RpcError) as caught:
            invoke(bob, name, about(each))
        assert caught.value.code().name == "NOT_FOUND"
        messages.add(caught.value.details().replace(each, ""))
    assert len(messages) == 1
    assert alice.indexes(job_id) == [0]
    assert alice.status(job_id).state == pb.STATE_QUEUED
    assert code_of(alice, name, about(job_id)) == "OK"


def test_anothers_job_is_neither_listed_nor_followed_nor_replaced(alice, bob, caller):
    job_id, admin = alice.submit(), caller("admin")
    for viewer, sees in ((alice, True), (admin, True), (bob, False)):
        listed = viewer.call("ListJobs", pb.ListJobsRequest()).jobs
        assert [job.id for job in listed] == [job_id] * sees
        for index in (None, 0):
            (update,) = next(viewer.watch(job_id, index)).updates
            assert (len(update.statuses), update.gone) == (sees, not sees)
    usurper = bob.batch()
    usurper.job_id = job_id
    with refused("NOT_FOUND"):
        bob.call("Submit", usurper)


def test_knowing_a_digest_opens_nothing(alice, bob):
    secret = alice.upload(b"unpublished")
    for _ in ("fresh", "in use"):
        assert alice.download(secret) == b"unpublished"
        assert alice.call("Offer", element_pb2.OfferRequest(element=secret)).complete
        with refused("NOT_FOUND"):
            bob.download(secret)
        assert not bob.call("Offer", element_pb2.OfferRequest(element=secret)).complete
        as_input, as_parameters, as_code = bob.batch(elements=[secret]), bob.batch(), bob.batch()
        as_parameters.tasks[0].parameters.element.CopyFrom(secret)
        as_code.job.code_digest = secret.digest
        for request in (as_input, as_parameters, as_code):
            assert bob.call("Submit", request).missing == [secret.digest]
        assert not bob.call("ListJobs", pb.ListJobsRequest()).jobs
        alice.submit(elements=[secret])


def test_revoking_cuts_live_streams_and_frees_the_work(bare_grid, alice, provider, caller):
    job_id = alice.submit()
    provider.take()
    watch = alice.watch(job_id)
    next(watch)
    heir = caller("provider")
    silent, greet = heir.open("Work")

    done = frontier("revoke", provider.owner, "--data-dir", bare_grid.server.data_dir)
    assert done.stdout == "Revoked 1 invite.\n"
    with refused("UNAUTHENTICATED", "revoked"):
        list(provider.stream)
    assert caller("provider").join().take().attempt_id == f"{job_id}-0-2"

    revoke(bare_grid, heir)
    revoke(bare_grid, alice)
    with refused("UNAUTHENTICATED", "revoked"):
        list(watch)
    greet(hello())
    with refused("UNAUTHENTICATED"):
        next(silent)


def test_revoking_cuts_a_download_short(bare_grid, alice):
    element = alice.upload(bytes(32 * 2**20))
    chunks = alice.transfers.download(element.digest, 0, element.size)
    next(chunks)
    watch = alice.watch("none")
    next(watch)
    revoke(bare_grid, alice)
    with refused("UNAUTHENTICATED"):
        list(watch)  # So the server has noticed.
    with refused("UNAUTHENTICATED"):
        list(chunks)


def test_health_needs_no_token(alice):
    check = health_pb2_grpc.HealthStub(alice.channel).Check
    for name in ("", *(service.full_name for service in SERVICES)):
        answer = check(health_pb2.HealthCheckRequest(service=name), timeout=PATIENCE)
        assert answer.status == health_pb2.HealthCheckResponse.SERVING
    with refused("NOT_FOUND"):
        check(health_pb2.HealthCheckRequest(service="frontier.v1.Other"), timeout=PATIENCE)


def test_plaintext_is_refused(bare_grid, alice):
    request = health_pb2.HealthCheckRequest()
    health_pb2_grpc.HealthStub(alice.channel).Check(request, timeout=PATIENCE)
    plain = grpc.insecure_channel(bare_grid.address, [("grpc.enable_http_proxy", 0)])
    with plain, refused("UNAVAILABLE"):
        health_pb2_grpc.HealthStub(plain).Check(request, timeout=PATIENCE)


def test_secrets_are_private_whatever_the_umask_and_tokens_are_never_written(make_grid):
    usual = os.umask(0)
    try:
        grid = make_grid()
        url = grid.invite("client", "alice")
        provider = grid.provider("volunteer")
    finally:
        os.umask(usual)
    alice = RawClient(url)
    with alice.channel:
        job_id = alice.submit(elements=[alice.upload(b"data")])
        with refused("DATA_LOSS"):
            alice.call("Upload", iter([element_pb2.UploadRequest(element=element_of(b"more"))]))
        eventually(lambda: alice.history(job_id))
    provider.kill()

    folders = [grid.server.data_dir, provider.data_dir]
    paths = [*folders, *(path for folder in folders for path in folder.rglob("*"))]
    assert {"authority.pem", "frontier.db-wal", "machine-id"} <= {path.name for path in paths}
    modes = {path: stat.S_IMODE(path.stat().st_mode) for path in paths}
    assert modes == {path: 0o700 if path.is_dir() else 0o600 for path in paths}

    paths.remove(provider.data_dir / "invite")  # A provider remembers its own, there alone.
    written = b"".join(path.read_bytes() for path in paths if path.is_file())
    written += (grid.server.log + provider.log).encode()
    for token in (alice.invite.token, Invite.parse(provider.arguments[1]).token):
        assert token.encode() not in written
        assert bytes.fromhex(token) not in written
    with closing(sqlite3.connect(grid.server.data_dir / "frontier.db")) as database:
        (stored,) = database.execute("SELECT hash FROM tokens WHERE owner = 'alice'").fetchone()
    assert stored == element_of(alice.invite.token.encode()).digest
