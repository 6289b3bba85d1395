"""Says why a host died, from its exit code and its last words."""

from __future__ import annotations

import re
import signal

from frontier.task.limits import MAX_ERROR_CHARS
from frontier_provider.sandbox.channel import OUT_OF_MEMORY_EXIT_CODE
from frontier_provider.sandbox.contract import Outcome
from frontier_provider.sandbox.reports import End

LAST_WORDS_BYTES = 4096
_SIGKILL = 9  # Windows has no name for it.

# Native code that is refused memory seldom raises MemoryError. This is what OpenBLAS, C++, Rust,
# the C library, its loader and the interpreter say instead.
_WANT_OF_MEMORY = re.compile(
    r"memory allocation (still )?failed|std::bad_alloc|memory allocation of \d+ bytes failed"
    r"|cannot allocate memory|failed to map segment|out of memory|MemoryError",
    re.IGNORECASE,
)
_REFUSED_MAPPING = re.compile(r"\[Errno 12\]|failed to map segment from shared object")


def explain_death(exit_code: int, last_words: bytes, memory_mb: int) -> End:
    words = last_words.decode(errors="replace").strip()
    quoted = f". Its last output:\n{words}" if words else ""
    if exit_code == OUT_OF_MEMORY_EXIT_CODE or _WANT_OF_MEMORY.search(words):
        return End(Outcome.OUT_OF_MEMORY, _needs_more(memory_mb) + quoted)
    if exit_code >= 0:
        how = f"exited with code {exit_code}"
    elif exit_code == -_SIGKILL:
        how = "closed its channel, or was killed from outside (SIGKILL)"
    else:
        names = {member.value: member.name for member in signal.Signals}
        how = f"died of {names.get(-exit_code, f'signal {-exit_code}')}"
    return End(Outcome.CRASHED, f"the task's process {how}{quoted}")


def explain_ending(end: End, memory_mb: int) -> End:
    """Name the limit when a task ran into it, even if its exception was not a MemoryError."""
    last_line = end.error.rstrip().rpartition("\n")[2]
    if end.outcome is Outcome.OUT_OF_MEMORY or (
        end.outcome is Outcome.EXCEPTION and _REFUSED_MAPPING.search(last_line)
    ):
        error = f"{_needs_more(memory_mb)}\n{end.error[-MAX_ERROR_CHARS + 200 :]}"
        return End(Outcome.OUT_OF_MEMORY, error)
    return end


def _needs_more(memory_mb: int) -> str:
    return f"the task needed more than its {memory_mb} MB of memory: raise memory_mb"
