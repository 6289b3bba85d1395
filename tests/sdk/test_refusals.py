"""Bad input gets a clear error, and nothing is submitted."""

import codecs
import io
import tracemalloc
from datetime import timedelta
from functools import reduce
from itertools import count

import pytest

from frontier.task.limits import MAX_ELEMENT_BYTES, MAX_VALUE_BYTES
from frontier.wire.invite import Invite
from frontier_sdk import (
    AccessDenied,
    Client,
    DataElementID,
    FrontierError,
    InvalidSpec,
    Job,
    NotFound,
)
from tests.sdk.tasks import Digest, Nothing, Square


@pytest.fixture(autouse=True)
def nothing_is_submitted(client):
    yield
    assert not [task for job in client.jobs() for task in job.tasks]


@pytest.mark.parametrize(
    ("what", "parameters", "saying"),
    [
        (print, {}, "not a task"),
        (dict, {}, "not a task"),
        (Square, [1], "not list"),
        (Square, {"n": "seven"}, "n"),
        (Square, {"n": 1, "pading": b""}, "pading"),
        (Square, {"n": {1, 2}}, "set"),
        (Square, {1: 1}, "key"),
        (Square, {"n": reduce(lambda inner, _: [inner], range(10_000), [])}, "64"),
        (Digest, {"data": DataElementID("0" * 64)}, "no data element"),
    ],
    ids=range(9),
)
def test_bad_tasks_and_parameters(client, what, parameters, saying):
    with pytest.raises(InvalidSpec, match=saying):
        client.submit(what, parameters)
    assert client.jobs() == []


def test_one_bad_set_refuses_a_whole_map(client):
    with pytest.raises(InvalidSpec, match="Parameter set 2"):
        client.map(Square, [{"n": 1}, {"n": 2}, {"n": None}])
    for sets in ({"n": 1}, 5):
        with pytest.raises(InvalidSpec, match="list of parameter dicts"):
            client.map(Square, sets)
    with pytest.raises(InvalidSpec, match="str"):
        client.map(Square, []).submit({"n": "seven"})


@pytest.mark.parametrize(
    ("option", "value", "saying"),
    [
        ("memory", 5, "Did you mean 'memory_mb'"),
        ("n", 5, "parameters go in a dict"),
        ("memory_mb", "1G", "whole number"),
        ("memory_mb", 0, "from 1"),
        ("max_fails", True, "whole number"),
        ("max_retries", -1, "at least 0"),
        ("priority", 2**63, "whole number"),
        ("checkpoint_interval", float("nan"), "at least 0"),
        ("name", "\ud800", "a string"),
        ("name", "x" * 201, "limit is 200"),
        ("attributes", {"a": "x" * 2**22}, "1 MiB"),
        ("runtime", "java", "choose from"),
        ("requires", ["num py"], "package's name"),
        ("requires", 5, "list of strings"),
        ("include", 5, "include"),
        ("include", ["no_such_module"], "no_such_module"),
        ("quorum", 0, "from 1, or 'adaptive'"),
        ("quorum", "majority", "from 1, or 'adaptive'"),
        ("quorum", 17, "from 1 to 16"),
        ("replicas", 0, "from 1 to 16"),
        ("tolerance", float("nan"), "from 0 to below 1"),
        ("tolerance", "1%", "a number"),
        ("tags", [1], "list of strings"),
        ("tags", ["a\nb"], "printable"),
        ("prefer", "cheapest", "choose from"),
        ("start_after", "tomorrow", "a datetime or Unix time"),
        ("start_after", 1.8e12, "Unix time in seconds"),
        ("start_offset", -1, "start_offset is -1"),
        ("start_offset", float("nan"), "start_offset is nan"),
        ("start_offset", float("inf"), "start_offset is inf"),
        ("end_before", timedelta(hours=1), "a datetime or Unix time"),
        ("end_before", float("inf"), "Unix time in seconds"),
        ("timeout", 0, "above 0"),
        ("timeout", 10**400, "number of seconds"),
        ("max_timeouts", -1, "at least 0"),
        ("after", "0" * 16, r"client.job\(id\)"),
        ("after", [None], "handles and jobs"),
        ("after", Job, "handles and jobs"),
        ("after", range(10**12), "Name a job"),
    ],
    ids=count(),
)
def test_bad_options(client, option, value, saying):
    with pytest.raises(InvalidSpec, match=saying):
        client.submit(Nothing, **{option: value})


def test_options_that_contradict_each_other(client):
    for options, saying in [
        ({"quorum": 3, "replicas": 2}, "replicas is 2; it must be from 3"),
        ({"start_after": 2e9, "end_before": 2e9}, "end_before must be later"),
        ({"start_after": 2e9, "start_offset": 9, "end_before": 2e9 + 5}, "must be later"),
    ]:
        with pytest.raises(InvalidSpec, match=saying):
            client.submit(Nothing, **options)


@pytest.mark.parametrize(
    "id", ["", None, 5, "0" * 16, "0" * 16 + "-0", "\ud800\0", "x" * 10**7], ids=range(7)
)
def test_bad_ids(client, id):
    for find in (client.task, client.job):
        with pytest.raises(NotFound) as caught:
            find(id)
        assert len(str(caught.value)) < 300


def test_bad_uploads(client, tmp_path):
    (closed := io.BytesIO()).close()
    with open(tmp_path / "output", "wb") as write_only:
        for source, saying in [
            ("data.csv", r"Path\(name\)"),
            (None, "not NoneType"),
            (io.StringIO("text"), "'rb'"),
            (codecs.getreader("utf-8")(io.BytesIO(b"text")), "'rb'"),
            (tmp_path / "absent", "No such file"),
            (tmp_path, "directory"),
            (closed, "closed"),
            (write_only, "Cannot read"),
        ]:
            with pytest.raises(InvalidSpec, match=saying):
                client.upload(source)


def test_an_element_past_the_limit_is_refused_unread(client, tmp_path):
    with open(path := tmp_path / "sparse", "wb+") as file:
        file.truncate(MAX_ELEMENT_BYTES + 2)
        file.seek(1)
        for source in (path, file):
            with pytest.raises(InvalidSpec, match="64 GiB"):
                client.upload(source)
        assert file.tell() == 1
    path.unlink()


def test_parameters_past_the_limit_are_refused_uncopied(client):
    parameters = {"n": 1, "padding": bytes(MAX_VALUE_BYTES + 1)}
    tracemalloc.start()
    try:
        with pytest.raises(InvalidSpec, match="256 MiB"):
            client.submit(Square, parameters)
        assert tracemalloc.get_traced_memory()[1] < MAX_VALUE_BYTES / 10
    finally:
        tracemalloc.stop()


def test_bad_invites(client, shared_grid, monkeypatch):
    monkeypatch.delenv("FRONTIER_URL", raising=False)
    token = Invite.parse(client.url).token
    for url, kind, saying in [
        (None, FrontierError, "FRONTIER_URL"),
        (client.url[:-1], FrontierError, "cut short"),
        (client.url.replace(token, token + "0"), AccessDenied, "does not know this invite"),
        (shared_grid.invite("provider", "someone"), AccessDenied, "frontier invite client"),
    ]:
        with pytest.raises(kind, match=saying) as caught:
            Client(url)
        assert token not in str(caught.value) + repr(client)


@pytest.mark.parametrize("size", [{"providers": -1}, {"providers": "2"}, {"slots": 0}])
def test_bad_local_grids(size):
    with pytest.raises(FrontierError, match=next(iter(size))):
        Client.local(**size)
