"""The commands of whoever runs a server. Each loads the server's code only when it is run."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from frontier.server.defaults import DEFAULT_ADDRESS, DEFAULT_LEASE_SECONDS, DEFAULT_QUOTA_GB
from frontier.store.accounts import Role
from frontier.wire.invite import Address, Invite
from frontier_sdk import FrontierError
from frontier_sdk.cli._service import run_until_signalled

DataDirOption = Annotated[
    Path | None,
    typer.Option(help="The server's data directory.", show_default="your user data directory"),
]
StoreOption = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        envvar="FRONTIER_STORE",
        help="A postgresql:// database, which several servers may share. It is remembered.",
        show_default="SQLite in the data directory",
    ),
]
ElementsOption = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="s3://BUCKET/PREFIX or a folder, for data and large values. It is remembered.",
        show_default="the data directory",
    ),
]


def _address(text: str, flag: str) -> Address:
    try:
        return Address.parse(text)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint=flag) from None


def server(
    data_dir: DataDirOption = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Use 0.0.0.0:PORT to admit other machines.")
    ] = str(DEFAULT_ADDRESS),
    advertise: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="The address in invites.", show_default="--listen"),
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Also serve the dashboard, the JSON API and metrics. Off loopback, with TLS.",
        ),
    ] = None,
    lease_seconds: Annotated[
        float, typer.Option(help="How long a silent provider keeps its tasks.")
    ] = DEFAULT_LEASE_SECONDS,
    store: StoreOption = None,
    elements: ElementsOption = None,
    quota_gb: Annotated[
        float, typer.Option(help="How much one owner may keep on the server.")
    ] = DEFAULT_QUOTA_GB,
) -> None:
    """Run a grid's server."""
    from frontier.server import app
    from frontier.server.data_dir import DataDir, Stores

    if not 0.1 <= lease_seconds <= 86_400:
        raise typer.BadParameter("It must be from 0.1 to 86400.", param_hint="--lease-seconds")
    if not 0 < quota_gb <= 1e9:
        raise typer.BadParameter("It must be above 0, and 1e9 at most.", param_hint="--quota-gb")
    settings = app.Settings(
        DataDir(data_dir),
        _address(listen, "--listen"),
        _address(advertise, "--advertise") if advertise else None,
        lease_seconds,
        _address(http, "--http") if http is not None else None,
        Stores(store, elements),
        quota_gb,
    )
    if settings.advertise and not settings.advertise.port:
        raise typer.BadParameter("Invites cannot point at port 0.", param_hint="--advertise")

    def announce(address: Address) -> None:
        print(f"Listening on {address}, with data in {settings.data_dir.path}", flush=True)

    def announce_http(url: str) -> None:
        print(f"Serving HTTP at {url} (sign in with `frontier dashboard`)", flush=True)

    run_until_signalled(lambda stop: app.serve(settings, stop, announce, announce_http))


def invite(
    role: Annotated[Role, typer.Argument(help="What the invite lets its holder do.")],
    owner: Annotated[str, typer.Argument(help="The person or group that it stands for.")],
    data_dir: DataDirOption = None,
) -> None:
    """Print a new invite URL. It is a secret, and is shown only this once."""
    from frontier.server.data_dir import DataDir

    if "://" in owner:
        raise typer.BadParameter(
            "Give a person's or a group's name, not a URL.", param_hint="OWNER"
        )
    try:
        print(DataDir(data_dir).invite(role, owner).url)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="OWNER") from None


def revoke(
    who: Annotated[
        str,
        typer.Argument(metavar="OWNER|URL", help="An owner, for all their invites, or one URL."),
    ],
    role: Annotated[Role | None, typer.Option(help="Only the owner's invites for this.")] = None,
    data_dir: DataDirOption = None,
) -> None:
    """Revoke invites, and cut off whoever is using them. Their jobs and results stay."""
    from frontier.server.data_dir import DataDir

    with DataDir(data_dir).accounts() as accounts:
        if not who.strip().isprintable():
            count = 0
        elif "://" not in who:
            count = accounts.revoke_owner(who, role)
        else:
            try:
                count = accounts.revoke_token(Invite.parse(who).token)
            except ValueError as error:
                raise typer.BadParameter(str(error), param_hint="URL") from None
    if not count:
        raise FrontierError("No invite in force matches that. Check the spelling and --data-dir.")
    print(f"Revoked {count} invite{'s' * (count != 1)}.")
