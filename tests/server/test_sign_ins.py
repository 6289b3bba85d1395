"""Tickets, and the other things that a server keeps only for a while."""

import pytest

from frontier.scheduler.model import State
from frontier.server.sign_ins import MAX_PER_INVITE, Passes
from frontier.server.throughput import STEP_SECONDS, STEPS, Throughput
from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk import FrontierError
from frontier_sdk.cli import _dashboard


def test_a_pass_expires():
    now = 0
    passes = Passes(120, lambda: now)
    secret = passes.issue("alice")
    now = 119
    assert passes.find(secret) == "alice"
    now = 120
    assert passes.spend(secret) is None


def test_an_invite_crowds_out_only_its_own_passes():
    passes = Passes(120)
    other = passes.issue("bob")
    own = [passes.issue("alice") for _ in range(MAX_PER_INVITE + 1)]
    assert [passes.find(each) for each in (other, *own[:2])] == ["bob", None, "alice"]


def test_throughput_keeps_an_hour():
    throughput, done = Throughput(), State.COMPLETED
    for step in range(2 * STEPS):
        throughput.add(step * STEP_SECONDS, {("alice", done): step, ("bob", done): 1})
    later = 2 * STEPS * STEP_SECONDS
    assert throughput.series(later, "alice", done) == [*range(STEPS + 1, 2 * STEPS), 0]
    assert throughput.series(later, None, done)[0] == STEPS + 2
    assert throughput.series((STEPS - 1) * STEP_SECONDS, "bob", done) == [0] * STEPS


def test_a_server_without_http_says_so(alice):
    with pytest.raises(FrontierError, match="started without --http"):
        _dashboard.dashboard(alice.url, no_open=True)


@pytest.mark.parametrize("url", ["file:///etc", "http://grid.example:80", "https://a:1/b", "-x"])
def test_only_a_web_address_reaches_the_browser(url):
    assert _dashboard._address_in(pb.SignInResponse(url="https://a:1", ticket="ab")) == ("a", 1)
    with pytest.raises(FrontierError, match="not safe"):
        _dashboard._address_in(pb.SignInResponse(url=url, ticket="ab"))
