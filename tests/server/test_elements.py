import io
import random

import pytest

from frontier.task.limits import MAX_ELEMENT_BYTES, MIB
from frontier.wire.v1 import common_pb2
from frontier.wire.v1.client_pb2 import RemoveRequest, Target
from frontier.wire.v1.element_pb2 import OfferRequest, UploadRequest
from tests.server.raw import RawClient, element_of, ending, refused


@pytest.fixture
def data(request):
    """More than one gRPC message can hold."""
    return random.Random(request.node.name).randbytes(5 * MIB + 7)


def send(caller, element, data, offset=0, **fields):
    chunks = [UploadRequest(data=data[at : at + MIB]) for at in range(0, len(data), MIB)]
    caller.call("Upload", iter([UploadRequest(element=element, offset=offset, **fields), *chunks]))


def offer(caller, element):
    answer = caller.call("Offer", OfferRequest(element=element))
    return "complete" if answer.complete else answer.offset


class CountedFile(io.BytesIO):
    bytes_read = 0

    def read(self, size):
        chunk = super().read(size)
        self.bytes_read += len(chunk)
        return chunk


def test_the_same_bytes_rest_once_and_an_owner_sends_them_once(bare_grid, alice, bob, data):
    element = alice.upload(data)
    bob.upload(data)
    alice.transfers.upload(element, file := CountedFile(data))
    assert file.bytes_read == 0
    assert alice.download(element) == bob.download(element) == data
    files = (path for path in (bare_grid.server.data_dir / "elements").rglob("*") if path.is_file())
    assert [path.name[:64] for path in files if path.read_bytes() == data] == [element.digest]


def test_bytes_that_do_not_match_are_refused_and_spoil_nothing(alice, bob, data):
    element = alice.upload(data)
    for wrong in (data[::-1], data + b"!"):
        with refused("DATA_LOSS", "digest"):
            send(bob, element, wrong)
        assert offer(bob, element) == 0
        with refused("NOT_FOUND"):
            bob.download(element)
    assert alice.download(element) == data


def test_an_upload_goes_on_where_it_was_cut_off_even_after_a_restart(grid, data):
    alice, element = RawClient(grid.invite("client", "alice")), element_of(data)
    with alice.channel, refused("DATA_LOSS", "early"):
        send(alice, element, data[: 3 * MIB])
    grid.server.kill()
    grid.start_server()
    alice = RawClient(alice.url)
    with alice.channel:
        assert offer(alice, element) == 3 * MIB
        with refused("UNAVAILABLE", "Offer it again"):
            send(alice, element, data[MIB:], offset=MIB)
        alice.transfers.upload(element, file := CountedFile(data))
        assert file.bytes_read == len(data) - 3 * MIB
        assert alice.download(element) == data


def test_an_upload_whose_first_part_was_spoilt_starts_over(alice, bob, data):
    element = element_of(data)
    with refused("DATA_LOSS", "early"):
        send(alice, element, bytes(MIB))
    assert (offer(alice, element), offer(bob, element)) == (MIB, 0)
    assert alice.download(alice.upload(data)) == data


def test_an_attempt_holds_one_partial_upload_and_only_while_it_lasts(bare_grid, alice, provider):
    def partials():
        return [path.read_bytes() for path in folder.glob(f"{attempt_id}.*")]

    folder = bare_grid.server.data_dir / "elements" / "partial"
    alice.submit()
    attempt_id = provider.take().attempt_id
    for data in (b"first", b"second", b"third"):
        with refused("DATA_LOSS", "early"):
            send(provider, element_of(data), data[:3], attempt_id=attempt_id)
        assert partials() == [data[:3]]

    def tidy():
        alice.call("Remove", RemoveRequest(target=Target(job_id=alice.submit(tags=["none"]))))

    tidy()
    assert partials() == [b"thi"]
    provider.report(attempt_id, ending=ending())
    provider.settle()
    tidy()
    assert partials() == []


@pytest.mark.parametrize(("offset", "length"), [(0, 0), (2, 3), (8, 2**64 - 1), (2**64 - 1, 5)])
def test_any_range_can_be_asked_for(alice, offset, length):
    digest = alice.upload(b"0123456789").digest
    chunks = alice.transfers.download(digest, offset, length)
    assert b"".join(chunks) == b"0123456789"[offset : offset + length]


@pytest.mark.parametrize(
    ("digest", "size"), [("../frontier.db", 1), ("A" * 64, 1), ("a" * 64, MAX_ELEMENT_BYTES + 1)]
)
def test_an_impossible_element_is_refused_before_its_bytes(alice, digest, size):
    element = common_pb2.Element(digest=digest, size=size)
    with refused("INVALID_ARGUMENT"):
        offer(alice, element)
    with refused("INVALID_ARGUMENT"):
        send(alice, element, b"")
