from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frontier.text import inert
from frontier.wire.invite import Address, BadInvite, Invite

TOKEN, PIN = "5ec2e7" * 8, "ab" * 32
URL = f"frontier://{TOKEN}@grid.example:7420/?ca={PIN}"


@pytest.mark.parametrize("host", ["grid.example", "127.0.0.1", "::1", "my_box", "a.b."])
def test_an_invite_survives_being_pasted(host):
    invite = Invite(Address(host, 7420), TOKEN, PIN)
    for form in ("{}", " {}\n", "'{}'", "<{}>", "{}&later=1"):
        assert Invite.parse(form.format(invite.url)) == invite
    assert TOKEN not in repr(invite)


def test_an_invite_lists_several_servers():
    others = Address("::1", 1), Address("b.example", 2)
    invite = Invite(Address("::2", 7420), TOKEN, PIN, others)
    assert invite.url == f"frontier://{TOKEN}@[::2]:7420,[::1]:1,b.example:2/?ca={PIN}"
    assert Invite.parse(invite.url) == invite


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("frontier://", "https://", "does not start"),
        (f"{TOKEN}@", "", "no token"),
        ("@", "é@", "no token"),
        (":7420", "", "no HOST:PORT"),
        (":7420", ":65536", "no HOST:PORT"),
        ("grid.example", "grid..example", "no HOST:PORT"),
        ("grid.example", "x" * 64, "no HOST:PORT"),
        ("grid.example", ":::", "no HOST:PORT"),
        ("grid.example", "[::1", "not a URL"),
        (":7420", ":7420,", "no HOST:PORT"),
        (":7420", ":7420" + ",b:1" * 8, "more than 8"),
        (PIN, PIN[:-1], "cut short"),
    ],
)
def test_a_mangled_invite_names_its_fault_and_keeps_its_secret(old, new, fault):
    with pytest.raises(BadInvite, match=fault) as caught:
        Invite.parse(URL.replace(old, new))
    assert TOKEN not in str(caught.value)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.integers(0, len(URL)), st.integers(0, 20), st.text(max_size=5))
def test_any_damage_gives_an_invite_or_a_clear_refusal(at, cut, added):
    with suppress(BadInvite):
        invite = Invite.parse(URL[:at] + added + URL[at + cut :])
        assert Invite.parse(invite.url) == invite


def test_inert_text_keeps_its_lines_and_gives_a_terminal_no_orders():
    assert inert("é\t\n\x1b[2J\r\x9b\u202e") == "é\t\n\\x1b[2J\\r\\x9b\\u202e"
