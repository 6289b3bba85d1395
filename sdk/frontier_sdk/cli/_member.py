"""One process of a local grid: the other end of `frontier_sdk._local`."""

from __future__ import annotations

import asyncio
import io
import json
import logging
import shutil
import sys
import threading
from collections.abc import Callable, Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any

from frontier.racing import until_one_ends
from frontier.wire.invite import Address, Invite

_Role = Callable[[Path, dict[str, Any]], Coroutine[Any, Any, None]]

# Unbuffered: a buffer's lock, held by the waiting thread, would block the exit.
_orders = io.FileIO(0, closefd=False)


def _answer(**answer: object) -> None:
    with suppress(OSError):
        print(json.dumps(answer), flush=True)


def _server() -> _Role:
    from frontier.server.app import Settings, serve
    from frontier.server.data_dir import DataDir
    from frontier.store.accounts import Role

    async def run(folder: Path, told: dict[str, Any]) -> None:
        data_dir = DataDir(folder)

        def invite_everyone(_: Address) -> None:
            owners = [f"volunteer-{number + 1}" for number in range(told["providers"])]
            _answer(
                client=data_dir.invite(Role.ADMIN, "local").url,
                providers=[data_dir.invite(Role.PROVIDER, owner).url for owner in owners],
            )

        settings = Settings(data_dir, Address("127.0.0.1", 0), lease_seconds=told["lease_seconds"])
        await serve(settings, asyncio.Event(), invite_everyone)

    return run


def _provider() -> _Role:
    from frontier_provider.app import provide
    from frontier_provider.settings import Settings

    async def run(folder: Path, told: dict[str, Any]) -> None:
        invite = Invite.parse(told["url"])
        settings = Settings(
            invite, folder, told["name"], told["slots"], always=True, allow_programs=True
        )
        await provide(settings, asyncio.Event(), on_joined=_answer)

    return run


async def _until_dismissed() -> None:
    loop, dismissed = asyncio.get_running_loop(), asyncio.Event()

    def wait() -> None:
        _orders.read(1)
        loop.call_soon_threadsafe(dismissed.set)

    threading.Thread(target=wait, daemon=True).start()
    await dismissed.wait()


def main() -> None:
    logging.basicConfig(level=logging.ERROR, format="frontier: %(message)s")
    role, folder = {"server": _server, "provider": _provider}[sys.argv[1]](), Path(sys.argv[2])
    # On Windows a provider needs a selector loop, and the server's subprocesses the default one.
    new_loop = asyncio.SelectorEventLoop if sys.argv[1] == "provider" else None
    try:
        if told := _orders.readline().strip():
            with asyncio.Runner(loop_factory=new_loop) as runner:
                runner.run(until_one_ends(role(folder, json.loads(told)), _until_dismissed()))
    except Exception as error:
        _answer(error=str(error))
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            folder.parent.rmdir()  # The last one out succeeds.


if __name__ == "__main__":
    main()
