"""`frontier dashboard`."""

from __future__ import annotations

import ipaddress
import os
import re
import sys
import webbrowser
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from frontier.wire.invite import Address, BadInvite, Invite
from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk._connection import Connection
from frontier_sdk._errors import FrontierError


def register(app: typer.Typer) -> None:
    app.command()(dashboard)


def dashboard(
    url: Annotated[
        str | None,
        typer.Argument(help="A client's or an admin's invite.", show_default="$FRONTIER_URL"),
    ] = None,
    no_open: Annotated[
        bool, typer.Option("--no-open", help="Print the link, and open no browser.")
    ] = False,
    save_certificate: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Only save what a browser or curl must trust."),
    ] = None,
) -> None:
    """Open the grid's dashboard in a browser, signed in."""
    invite = _invite(url)
    with closing(Connection(invite)) as connection:
        answer = connection.call(connection.stub.SignIn, pb.SignInRequest())
        leader = connection.address.host
    address = _address_in(answer)
    if save_certificate:
        _save(answer, save_certificate)
        return
    link = f"{answer.url}/#ticket={answer.ticket}"
    if answer.certificate:
        _note(
            "The page is signed by the grid's own authority. If your browser does not trust that "
            "yet, import what `frontier dashboard --save-certificate FILE` saves."
        )
    elif not _is_loopback(leader):
        # On another machine, that port is somebody else's, and must not be sent the ticket.
        no_open = True
        _note(
            "The dashboard listens only on the server's own machine. Open the link there, or "
            f"through `ssh -L {address.port}:{address} {leader}`."
        )
    if no_open or not _open(link):
        _note("This link works once, within two minutes.")
        print(link)
    else:
        print(f"Opened {answer.url} in your browser.")


def _invite(url: str | None) -> Invite:
    url = url or os.environ.get("FRONTIER_URL")
    if not url:
        raise FrontierError("No grid was named. Pass an invite, or set FRONTIER_URL.")
    try:
        return Invite.parse(url)
    except BadInvite as error:
        raise FrontierError(str(error)) from None


def _address_in(answer: pb.SignInResponse) -> Address:
    """The server's word goes to a browser, so it must be a web address and nothing more."""
    scheme, _, location = answer.url.partition("://")
    try:
        address = Address.parse(location)
    except ValueError:
        address = None
    safe = address and (scheme == "https" or (scheme == "http" and _is_loopback(address.host)))
    if not (address and safe and re.fullmatch(r"[\w-]+", answer.ticket, re.ASCII)):
        raise FrontierError("The server gave a link that is not safe to open. Tell its operator.")
    return address


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _save(answer: pb.SignInResponse, file: Path) -> None:
    if not answer.certificate:
        raise FrontierError(f"{answer.url} is on loopback and has no TLS, so none is needed.")
    try:
        file.write_bytes(answer.certificate)
    except OSError as error:
        raise FrontierError(f"Cannot write {file}: {error.strerror}. Name another file.") from None
    print(f"Saved the certificate for {answer.url} in {file}.")


def _open(link: str) -> bool:
    os.environ.pop("FRONTIER_URL", None)  # A browser would inherit it.
    desktop = ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY")
    if sys.platform == "linux" and not any(map(os.environ.get, desktop)):
        return False  # A text browser would take the terminal, and could not run the page.
    return webbrowser.open(link)


def _note(text: str) -> None:
    print(text, file=sys.stderr)
