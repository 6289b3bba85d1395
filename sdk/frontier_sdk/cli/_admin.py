"""`frontier admin`: steering a running grid."""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated, Any

import typer

from frontier_sdk import InvalidSpec, Owner
from frontier_sdk.cli import _output as out
from frontier_sdk.cli._grid import Json, Url, connect

_Provider = Annotated[str, typer.Argument(metavar="PROVIDER", help="Its name or ID.")]

_group = typer.Typer(
    no_args_is_help=True,
    help="Steer a running grid, with an admin's invite. Changes outlast a restart.",
)


def register(app: typer.Typer) -> None:
    app.add_typer(_group, name="admin")


@_group.command()
def owners(url: Url = None, as_json: Json = False) -> None:
    """List the credit and the standing of those who lend machines."""
    with connect(url) as client:
        found = client.admin.owners()
    if as_json:
        out.print_json_list(map(asdict, found))
    else:
        headings = "owner", "credit", "confirmed", "outvoted", "strikes", "standing"
        out.print_table(headings, map(_owner_row, found), "No provider has finished a task yet.")


@_group.command()
def drain(provider: _Provider, url: Url = None, as_json: Json = False) -> None:
    """Move a provider's tasks elsewhere, and give it no more."""
    with connect(url) as client:
        client.admin.drain(provider)
    _report(as_json, f"{provider} is drained.", provider=provider, drained=True)


@_group.command()
def undrain(provider: _Provider, url: Url = None, as_json: Json = False) -> None:
    """Give a drained provider work again."""
    with connect(url) as client:
        client.admin.undrain(provider)
    _report(as_json, f"{provider} takes work again.", provider=provider, drained=False)


@_group.command()
def lift_quarantine(
    owner: Annotated[str, typer.Argument(metavar="OWNER", help="As `admin owners` lists it.")],
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Clear an owner's strikes, and let their machines work again."""
    with connect(url) as client:
        client.admin.lift_quarantine(owner)
    _report(as_json, f"{owner} is not in quarantine.", owner=owner, quarantined=False)


@_group.command(context_settings={"ignore_unknown_options": True})  # So that -1 is a number.
def priority(
    provider: _Provider,
    value: Annotated[int, typer.Argument(metavar="N", help="Each starts at 0. It may be below.")],
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Set a provider's priority. Work goes first to the highest."""
    with connect(url) as client:
        client.admin.set_priority(provider, value)
    _report(as_json, f"{provider} has priority {value}.", provider=provider, priority=value)


@_group.command()
def cap(
    limit: Annotated[
        str | None, typer.Argument(metavar="N|none", help="0 pauses the grid; none lifts the cap.")
    ] = None,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Show or set how many tasks any one provider may hold at once."""
    if not (limit is None or limit == "none" or (limit.isdecimal() and len(limit) < 20)):
        raise InvalidSpec(f"The cap is a whole number or none, not {limit[:80]!r}.")
    with connect(url) as client:
        if limit is not None:
            client.admin.set_max_tasks_per_provider(None if limit == "none" else int(limit))
        now = client.admin.max_tasks_per_provider()
    words = "There is no cap." if now is None else f"The cap is {now} for each provider."
    _report(as_json, words, max_tasks_per_provider=now)


def _report(as_json: bool, words: str, **fields: Any) -> None:
    print(out.json_text(fields) if as_json else out.one_line(words))


def _owner_row(owner: Owner) -> tuple[object, ...]:
    standing = "quarantined" if owner.quarantined else "trusted" if owner.trusted else "ordinary"
    credit, strikes = f"{owner.credit_seconds:,.0f} s", f"{owner.strikes:.1f}"
    return owner.name, credit, owner.confirmed, owner.outvoted, strikes, standing
