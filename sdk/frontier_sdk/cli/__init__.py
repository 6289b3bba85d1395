"""The `frontier` command. It is the only place that sees server, provider and SDK together."""

import sys


def main() -> None:
    # Imported late: a local grid's members need no Typer, and a provider no other command.
    if sys.argv[1:2] == ["provider"]:
        from frontier_sdk.cli import _volunteer

        _volunteer.main()
    else:
        from frontier_sdk.cli._app import run

        run()
