"""Responses: JSON, errors, and the headers that every one of them carries."""

from __future__ import annotations

import json
from collections.abc import Mapping

from grpc import StatusCode
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from frontier.server.refusal import Refusal
from frontier.server.web.call import MAX_BODY_BYTES

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "font-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_STATUSES = {
    StatusCode.INVALID_ARGUMENT: 400,
    StatusCode.UNAUTHENTICATED: 401,
    StatusCode.PERMISSION_DENIED: 403,
    StatusCode.NOT_FOUND: 404,
    StatusCode.FAILED_PRECONDITION: 409,
    StatusCode.RESOURCE_EXHAUSTED: 503,
}
_HTTP_ERRORS = {
    404: ("not_found", "There is no such route. Try /api/v1/overview."),
    405: ("method_not_allowed", "This route takes another method. See the Allow header."),
    413: ("too_large", f"A body may take {MAX_BODY_BYTES} bytes. Send only the route's fields."),
}


def respond(
    body: bytes, media_type: str, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(body, status, {**_HEADERS, **(headers or {})}, media_type)


def as_json(value: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    try:
        text = json.dumps(value, allow_nan=False, separators=(",", ":"))
    except ValueError:
        # Sums of what providers report can overflow, and JSON has no infinity.
        text = json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None))
    return respond(text.encode(), "application/json", status, headers)


async def explain(_: Request, error: Exception) -> Response:
    headers: Mapping[str, str] | None = None
    if isinstance(error, HTTPException):
        status, headers = error.status_code, error.headers
        code, message = _HTTP_ERRORS[status]
    elif isinstance(error, Refusal):
        status, code, message = _STATUSES.get(error.code, 500), error.code.name.lower(), str(error)
        headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    else:
        status, code, message = 500, "internal", "The server failed. See its log."
    return as_json({"error": {"code": code, "message": message}}, status, headers)
