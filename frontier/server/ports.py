"""The addresses that a server listens on and gives out."""

from __future__ import annotations

import ipaddress
import logging
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from frontier.wire.invite import Address

_log = logging.getLogger(__name__)


def port_refused(address: Address, flag: str) -> OSError:
    return OSError(
        f"Cannot listen on {address}: the port is taken, or the host is not this machine. "
        f"Choose another with {flag}."
    )


@contextmanager
def reserved(address: Address, flag: str) -> Iterator[Address]:
    """Hold a port for a standby without listening, so that callers are sent on at once."""
    try:
        family, kind, _, _, where = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
        holder = socket.socket(family, kind)
    except OSError:
        raise port_refused(address, flag) from None
    with holder:
        if sys.platform != "win32":
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            holder.bind(where)
        except OSError:
            raise port_refused(address, flag) from None
        yield Address(address.host, holder.getsockname()[1])


def reachable(listening: Address) -> Address:
    """An address for invites, which cannot point at 'every interface'."""
    try:
        everywhere = ipaddress.ip_address(listening.host).is_unspecified
    except ValueError:
        everywhere = False
    if not everywhere:
        return listening
    address = Address(socket.gethostname(), listening.port)
    _log.warning("Invites will point at %s. If others cannot reach that, use --advertise.", address)
    return address
