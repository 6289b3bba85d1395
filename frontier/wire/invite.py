"""The invite URL: where a grid's servers are, who may talk to them, and how to know them."""

from __future__ import annotations

import ipaddress
import re
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

MAX_ADDRESSES = 8

_NAME = re.compile(r"(?=.{1,253}$)[\w-]{1,63}(\.[\w-]{1,63})*\.?", re.ASCII)
_TOKEN = re.compile(r"[A-Za-z0-9_-]{1,128}")
_OTHERS = re.compile(r"([^@]*@[^,/?#]*)(,[^/?#]*)")
_PIN = re.compile(r"[0-9a-f]{64}")


class BadInvite(ValueError):
    """The message never repeats the URL, which holds a secret."""

    def __init__(self, fault: str) -> None:
        super().__init__(
            f"The invite {fault}. Copy the whole line that `frontier invite` printed, in quotes: "
            "frontier://TOKEN@HOST:PORT/?ca=PIN"
        )


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Address:
        host, _, port = text.rpartition(":")
        host = host.removeprefix("[").removesuffix("]")
        if not (_is_host(host) and re.fullmatch(r"[0-9]{1,5}", port) and int(port) < 2**16):
            # The text is left out, in case it is an invite in the wrong place.
            raise ValueError("That is not an address. Write HOST:PORT, as in 127.0.0.1:7420.")
        return cls(host, int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _is_host(text: str) -> bool:
    try:
        return ipaddress.IPv6Address(text).scope_id is None
    except ValueError:
        return _NAME.fullmatch(text) is not None


@dataclass(frozen=True)
class Invite:
    address: Address
    token: str = field(repr=False)
    pin: str
    """SHA-256 of the public key of the server's certificate authority."""
    others: tuple[Address, ...] = ()
    """The grid's other servers. Whichever leads is the only one that listens."""

    @classmethod
    def parse(cls, url: str) -> Invite:
        url = url.strip().strip("'\"<>")
        # `urlsplit` knows of only one host, so the others come out first.
        others: list[str] = []
        if listed := _OTHERS.match(url):
            others, url = listed[2].split(",")[1:], listed[1] + url[listed.end() :]
        if len(others) >= MAX_ADDRESSES:
            raise BadInvite(f"lists more than {MAX_ADDRESSES} servers")
        try:
            parts = urlsplit(url)
        except ValueError:
            raise BadInvite("is not a URL") from None
        if parts.scheme != "frontier":
            raise BadInvite("does not start with frontier://")
        token, _, location = parts.netloc.rpartition("@")
        if not _TOKEN.fullmatch(token):
            raise BadInvite("has no token, or a damaged one")
        try:
            address, *rest = map(Address.parse, [location, *others])
        except ValueError:
            raise BadInvite("has no HOST:PORT") from None
        pin = parse_qs(parts.query).get("ca", [""])[0].lower()
        if not _PIN.fullmatch(pin):
            raise BadInvite("has no ca= pin, or one that was cut short")
        return cls(address, token, pin, tuple(rest))

    @property
    def addresses(self) -> tuple[Address, ...]:
        return self.address, *self.others

    @property
    def where(self) -> str:
        return ",".join(map(str, self.addresses))

    @property
    def url(self) -> str:
        return f"frontier://{self.token}@{self.where}/?ca={self.pin}"

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        """What each gRPC call carries."""
        return (("authorization", f"Bearer {self.token}"),)
