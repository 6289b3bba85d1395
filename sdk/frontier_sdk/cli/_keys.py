"""`frontier key`."""

from __future__ import annotations

import json
from typing import Annotated

import typer

from frontier.wire.signing import key_name
from frontier_sdk._signing import key_path, user_key


def register(app: typer.Typer) -> None:
    app.command()(key)


def key(
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, with the private key's file too.")
    ] = False,
) -> None:
    """Print the public key that signs your code, for volunteers to list.

    The key is made on first use. FRONTIER_KEY names another file to use.
    """
    name = key_name(user_key().public_key())
    print(json.dumps({"key": name, "file": str(key_path())}) if as_json else name)
