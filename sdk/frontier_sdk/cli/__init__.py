"""The `frontier` command. It is the only place that sees server, provider and SDK together."""

import atexit
import gc


def main() -> None:
    # As it exits, Python would search all that was imported for garbage, several times over.
    atexit.register(gc.freeze)
    from frontier_sdk.cli._app import run  # A local grid's members live here and need no Typer.

    run()
