"""Showing strangers' text on a terminal."""

from __future__ import annotations

import re

# Control characters but tab and newline, and the marks that reorder the text around them.
_ACTIVE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def inert(text: str) -> str:
    """The text, with whatever a terminal would obey written out as an escape."""
    return _ACTIVE.sub(lambda match: ascii(match[0])[1:-1], text)
