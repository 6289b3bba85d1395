"""Running a probe, which tries what no task may do, before a sandbox is given any task."""

from __future__ import annotations

import asyncio
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from frontier_provider.sandbox.contract import Outcome, Spec
from frontier_provider.sandbox.deaf import Deaf
from frontier_provider.sandbox.host import ChannelHost

_PROBE_SECONDS = 120


async def prove_confined(host: ChannelHost, scratch: Path, probe: Callable[[str], Spec]) -> None:
    """Raises `OSError` unless the probe completes. The host is closed either way.

    `probe` is given the path of a canary: a file in `scratch` that it must fail to reach.
    """
    try:
        with tempfile.NamedTemporaryFile(prefix="canary-", dir=scratch) as canary:
            spec = probe(os.path.abspath(canary.name))
            async with asyncio.timeout(_PROBE_SECONDS):
                ending = await host.run(spec, {}, _PROBE_SECONDS, Deaf())
    except TimeoutError:
        raise OSError(f"the probe did not end within {_PROBE_SECONDS} s") from None
    finally:
        await host.close()
    if ending.outcome is not Outcome.COMPLETED:
        raise OSError(f"the probe failed: {ending.error.strip()}")
