"""The build's own process. It turns the sources in the folder it is given into native code."""

from __future__ import annotations

import os
import sys
from importlib import import_module
from pathlib import Path

from wasmtime.component import Component

from frontier_provider.sandbox.wasm.engine_config import make_engine


def main(folder: Path) -> None:
    os.chdir(folder)
    # Without an environment to search, componentize-py would offer the guest this one's packages.
    Path("empty/lib/site-packages").mkdir(parents=True)
    os.environ["VIRTUAL_ENV"] = str(folder / "empty")
    # Its one entry point reads the command line.
    sys.argv = [
        *("componentize-py", "--quiet", "--wit-path", "source/_frontier/world.wit"),
        *("componentize", "--python-path", "source", "--output", "python.wasm", "_frontier.app"),
    ]
    import_module("componentize_py").script()
    component = Component.from_file(make_engine(parallel=True), "python.wasm")
    Path("compiled").write_bytes(component.serialize())


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except Exception as error:
        sys.exit(f"{type(error).__name__}: {error}")
