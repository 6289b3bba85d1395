"""A program's stdout and stderr as results, the same for native programs and WebAssembly."""

from __future__ import annotations

from collections.abc import Mapping

from frontier.task.limits import MIB
from frontier_provider.sandbox.wasm.command.state import MAX_STREAM_BYTES, Stream, log


def stream_results(streams: Mapping[str, Stream]) -> dict[str, bytes | int]:
    """What was dropped is counted in the results, and noted in the logs."""
    results: dict[str, bytes | int] = {}
    for name, stream in streams.items():
        results[name] = bytes(stream.kept)
        if stream.dropped:
            results[f"{name}_dropped"] = stream.dropped
            log(
                f"\nfrontier: the results keep the first {MAX_STREAM_BYTES // MIB} MiB of "
                f"{name}; {stream.dropped} more bytes were dropped\n".encode()
            )
    return results
