"""Invites: only `BadInvite`, which keeps the secret, and what is read can be written."""

from frontier.text import inert
from frontier.wire.invite import BadInvite, Invite

_SECRET = "s3cr3t"


def seeds():
    places = "127.0.0.1:7420", "[::1]:1", "grid.example.:443,[2001:db8::1]:7420,b-2:65535"
    urls = [f"frontier://{_SECRET}_-@{place}/?ca={'aB' * 32}" for place in places]
    return [url.encode() for url in (*urls, f" <{urls[0]}&later=1#x>\n")]


def check(data):
    try:
        invite = Invite.parse(data.decode(errors="surrogateescape"))  # As arguments are.
    except BadInvite as error:
        refusal = str(error)
    else:
        assert Invite.parse(invite.url) == invite
        assert invite.url.isascii()
        assert inert(invite.url).split() == [invite.url]
        return True
    assert _SECRET not in refusal
    return False
