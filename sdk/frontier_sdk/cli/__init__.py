"""The `frontier` command. It is the only place that sees server, provider and SDK together."""


def main() -> None:
    from frontier_sdk.cli._app import run  # A local grid's members live here and need no Typer.

    run()
