import random
import tracemalloc

import msgpack
import pytest

from frontier.program.package import MAX_FILES, File, Package, check_path
from frontier.task.bundle import BundleError
from frontier.task.limits import MAX_CODE_BYTES

RUN = File("run.sh", b"#!/bin/sh\n", True)
SAMPLE = Package([RUN, File("a/b", b"\0")], None, ["out/*"], 85, ["state"], True, 300)
GOLDEN = (
    b"FRPG\x01\x97\x92\x93\xa3a/b\xc4\x01\x00\xc2\x93\xa6run.sh\xc4\n#!/bin/sh\n\xc3"
    b"\xc0\x91\xa5out/*U\x91\xa5state\xc3\xcd\x01,"
)


def test_version_1_is_written_and_read_as_ever():
    assert SAMPLE.to_bytes() == GOLDEN
    assert Package.from_bytes(GOLDEN) == SAMPLE


def test_the_order_of_files_does_not_change_the_bytes():
    other = File("z", b"")
    assert Package([RUN, other]).to_bytes() == Package([other, RUN]).to_bytes()


@pytest.mark.parametrize(
    "path",
    ["", "/a", "../a", "a/../b", "a//b", "a/", ".", "a\\b", "a\0", "\udc80", "x" * 256, b"a", None],
)
def test_a_path_must_stay_in_its_folder(path):
    assert check_path("dé jà/..a/-b") == "dé jà/..a/-b"
    with pytest.raises(BundleError):
        check_path(path)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        (0, [], "no executable run.sh"),
        (0, [RUN, RUN], "twice"),
        (0, [RUN, ["run.sh/a", b"", False]], "a file and a folder"),
        (0, [RUN, ["../a", b"", False]], "must be relative"),
        (0, [RUN, ["a", "text", False]], "damaged"),
        (0, [RUN, *([str(n), b"", False] for n in range(MAX_FILES))], "damaged"),
        (1, "echo", "absolute path"),
        (1, "/bin/../home/a", "'..'"),
        (2, ["/etc/*"], "in outputs"),
        (2, "out", "must be a list"),
        (3, 0, "from 1 to 255"),
        (3, True, "from 1 to 255"),
        (3, None, "give that too"),
        (4, ["../state"], "in checkpoint_files"),
        (5, 1, "True or False"),
        (6, 2**40, "scratch_mb"),
    ],
)
def test_a_package_made_by_other_means_is_checked(field, value, message):
    fields = msgpack.unpackb(GOLDEN[5:])
    fields[field] = value
    with pytest.raises(BundleError, match=message):
        Package.from_bytes(GOLDEN[:5] + msgpack.packb(fields))


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(BundleError, match="upgrade Frontier"):
        Package.from_bytes(b"FRPG\x02")


def test_the_limits_hold_both_ways():
    most = Package([RUN, *(File(str(n), b"") for n in range(MAX_FILES - 1))], None, ["a"] * 1000)
    assert Package.from_bytes(most.to_bytes()) == most
    with pytest.raises(BundleError, match="32 MiB"):
        Package([RUN, File("big", bytes(MAX_CODE_BYTES))]).to_bytes()


def test_a_million_empty_lists_cost_little_memory():
    code = GOLDEN[:5] + msgpack.packb([[[]] * 1000] * 1000)
    tracemalloc.start()
    try:
        with pytest.raises(BundleError):
            Package.from_bytes(code)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_damage_gives_a_valid_package_or_a_bundle_error():
    chance, refused = random.Random(1), 0
    for _ in range(3000):
        code = bytearray(GOLDEN)
        code[chance.randrange(len(code))] = chance.randrange(256)
        try:
            package = Package.from_bytes(bytes(code[: chance.randrange(4 * len(code))]))
        except BundleError:
            refused += 1
        else:
            assert Package.from_bytes(package.to_bytes()) == package
    assert 1000 < refused < 3000
