"""A task's exception as text for its author."""

from __future__ import annotations

import os

from frontier.task.limits import MAX_ERROR_CHARS

_OWN_FOLDER = os.path.dirname(__file__) + os.sep


def describe_error(error: BaseException) -> str:
    """The traceback without the runtime's frames, within `MAX_ERROR_CHARS`. Never raises."""
    try:
        text = _format(error)
    except BaseException:  # No memory is left, or the exception's own methods misbehave.
        text = type(error).__name__
    return _shorten(text.encode(errors="backslashreplace").decode(), MAX_ERROR_CHARS)


def _format(error: BaseException) -> str:
    import traceback  # Slow to import, and most runs never need it.

    if isinstance(error, MemoryError):
        traceback.clear_frames(error.__traceback__)  # Makes room to format in.
    report = traceback.TracebackException.from_exception(error, lookup_lines=False)
    pending = [report]
    while pending:
        link = pending.pop()
        link.stack[:] = [frame for frame in link.stack if not _is_ours(frame.filename)]
        pending += filter(None, (link.__cause__, link.__context__, *(link.exceptions or ())))
    # Each part is cut by itself, so that a vast message cannot push out the exception's name.
    return "".join(_shorten(part, MAX_ERROR_CHARS // 3) for part in report.format()).rstrip()


def _is_ours(filename: str) -> bool:
    return filename.startswith((_OWN_FOLDER, "<frozen importlib"))


def _shorten(text: str, limit: int) -> str:
    if len(text) <= limit:
        return text
    gap = "\n[...]\n"
    kept = (limit - len(gap)) // 2
    return text[:kept] + gap + text[-kept:]
