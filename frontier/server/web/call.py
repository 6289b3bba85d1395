"""One admitted request, and the checked reading of its path, query and body."""

from __future__ import annotations

import asyncio
import json
import re
from dataclasses import dataclass
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request

from frontier.server.keeper import Keeper
from frontier.server.refusal import invalid, no_such
from frontier.server.throughput import Throughput
from frontier.store.accounts import Account

MAX_BODY_BYTES = 4096
MAX_PAGE = 500

_USUAL_PAGE = 100
_BODY_SECONDS = 10
_TASK_ID = re.compile(r"([0-9a-f]{16})-([0-9]{1,9})")


@dataclass(frozen=True)
class Call:
    request: Request
    account: Account
    keeper: Keeper
    throughput: Throughput

    @property
    def id(self) -> str:
        return str(self.request.path_params["id"])

    @property
    def task(self) -> tuple[str, int]:
        if match := _TASK_ID.fullmatch(self.id):
            return match[1], int(match[2])
        raise no_such("task", self.id)

    def text(self, name: str) -> str | None:
        """An empty parameter is as good as none, since that is what a blank form sends."""
        return self.request.query_params.get(name) or None

    def number(self, name: str, most: int) -> int | None:
        text = self.text(name)
        if text is None:
            return None
        if not (re.fullmatch(r"[0-9]{1,18}", text) and 1 <= int(text) <= most):
            raise invalid(f"`{name}` must be a whole number from 1 to {most}.")
        return int(text)

    @property
    def limit(self) -> int:
        return self.number("limit", MAX_PAGE) or _USUAL_PAGE

    def cursor(self, parts: int) -> list[int]:
        """Empty for the first page."""
        text = self.text("cursor")
        if text and not re.fullmatch(r"\.".join(["[0-9]{1,18}"] * parts), text):
            raise invalid("`cursor` is damaged. Pass the `next` of the page before, unchanged.")
        return [int(part) for part in text.split(".")] if text else []


def check_query(request: Request, known: tuple[str, ...]) -> None:
    """A mistyped filter must not pass for no filter."""
    for name in request.query_params:
        if name not in known:
            raise invalid(f"There is no parameter {name[:80]!r}. This route takes {_list(known)}.")
        if len(request.query_params.getlist(name)) > 1:
            raise invalid(f"`{name}` is given more than once. Give one value.")


async def read_fields(request: Request, *known: str) -> dict[str, Any]:
    body = await _read_body(request)
    try:
        fields = json.loads(body) if body.strip() else {}
    except (RecursionError, ValueError):
        fields = None
    if not isinstance(fields, dict):
        raise invalid(f"The body is not a JSON object. Send one, with {_list(known)}.")
    for name in fields:
        if name not in known:
            raise invalid(f"There is no field {name[:80]!r}. This route takes {_list(known)}.")
    return fields


def text_field(fields: dict[str, Any], name: str) -> str:
    text = fields.get(name)
    if text is not None and not (isinstance(text, str) and text.isprintable()):
        raise invalid(f"`{name}` must be a string of printable characters.")
    return text or ""


async def _read_body(request: Request) -> bytes:
    body = b""
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise HTTPException(413)
    except (ClientDisconnect, TimeoutError):
        raise invalid("The body did not arrive whole. Send it again.") from None
    return body


def _list(names: tuple[str, ...]) -> str:
    return ", ".join(f"`{name}`" for name in names) or "none"
