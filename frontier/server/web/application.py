"""Every route, and who may use it."""

from __future__ import annotations

import time
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from pathlib import Path

from grpc import StatusCode
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from frontier.server.gate import ADMINS, CLIENTS, Gate
from frontier.server.keeper import Keeper
from frontier.server.refusal import Refusal, cannot_store
from frontier.server.sign_ins import SESSION_SECONDS, SignIns
from frontier.server.throughput import Throughput
from frontier.server.web import answers, grid, monitoring, work
from frontier.server.web.call import Call, check_query, read_fields, text_field
from frontier.server.web.views import Json
from frontier.store.accounts import Account, Role, hash_of
from frontier.store.database import StoreError

_Handler = Callable[[Call], Awaitable[Json | Response]]

_API = "/api/v1"
_PAGED = ("limit", "cursor")
_STATIC = Path(__file__).with_name("static")
# Not from `mimetypes`, which on Windows believes the registry.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".png": "image/png",
}


def make_application(
    gate: Gate, keeper: Keeper, throughput: Throughput, sign_ins: SignIns
) -> Starlette:
    def route(
        path: str, roles: tuple[Role, ...], query: tuple[str, ...] = (), **handlers: _Handler
    ) -> Route:
        async def endpoint(request: Request) -> Response:
            account = _identify(gate, sign_ins, request, roles)
            check_query(request, query)
            handler = handlers["GET" if request.method == "HEAD" else request.method]
            answer = await handler(Call(request, account, keeper, throughput))
            return answer if isinstance(answer, Response) else answers.as_json(answer)

        return Route(path, endpoint, methods=list(handlers))

    change = grid.change_config
    provider = f"{_API}/providers/{{id:path}}"  # A provider's ID has a slash in it.
    routes = [
        route(f"{_API}/overview", CLIENTS, GET=grid.get_overview),
        route(f"{_API}/jobs", CLIENTS, _PAGED, GET=work.list_jobs),
        route(f"{_API}/jobs/{{id}}", CLIENTS, GET=work.get_job),
        route(f"{_API}/jobs/{{id}}/cancel", CLIENTS, POST=work.cancel_job),
        route(f"{_API}/tasks", CLIENTS, ("state", "job", *_PAGED), GET=work.list_tasks),
        route(f"{_API}/tasks/{{id}}", CLIENTS, GET=work.get_task),
        route(f"{_API}/tasks/{{id}}/logs", CLIENTS, ("attempt",), GET=work.get_logs),
        route(f"{_API}/tasks/{{id}}/cancel", CLIENTS, POST=work.cancel_task),
        route(f"{_API}/tasks/{{id}}/migrate", CLIENTS, POST=work.migrate_task),
        route(f"{_API}/providers", CLIENTS, GET=grid.list_providers),
        route(f"{provider}/drain", ADMINS, POST=partial(grid.set_drained, True)),
        route(f"{provider}/undrain", ADMINS, POST=partial(grid.set_drained, False)),
        route(f"{_API}/config", ADMINS, GET=grid.get_config, POST=change, PUT=change),
        route("/metrics", CLIENTS, GET=monitoring.get_metrics),
        # These need no token.
        Route(f"{_API}/session", partial(_open_session, gate, sign_ins), methods=["POST"]),
        Route("/healthz", monitoring.Health(keeper).answer),
        *_static_routes(),
    ]
    application = Starlette(
        routes=routes,
        exception_handlers={
            StoreError: _explain_store_error,
            **dict.fromkeys((HTTPException, Refusal, Exception), answers.explain),
        },
    )
    application.router.redirect_slashes = False  # A redirect would be built from the Host header.
    return application


def _identify(gate: Gate, sign_ins: SignIns, request: Request, roles: tuple[Role, ...]) -> Account:
    scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not (bearer := bearer.strip()) or "://" in bearer:
        raise Refusal(
            StatusCode.UNAUTHENTICATED,
            "The request has no token. Send `Authorization: Bearer TOKEN`, with the part of your "
            "invite between frontier:// and @.",
        )
    return gate.identify(sign_ins.sessions.find(bearer) or hash_of(bearer), roles)


async def _open_session(gate: Gate, sign_ins: SignIns, request: Request) -> Response:
    ticket = text_field(await read_fields(request, "ticket"), "ticket")
    token_hash = sign_ins.tickets.spend(ticket)
    if token_hash is None:
        raise Refusal(
            StatusCode.UNAUTHENTICATED,
            "This link has been used, or has expired. Run `frontier dashboard` for a new one.",
        )
    account = gate.identify(token_hash, CLIENTS)
    return answers.as_json(
        {
            "token": sign_ins.sessions.issue(token_hash),
            "owner": account.owner,
            "role": account.role,
            "expires_at": time.time() + SESSION_SECONDS,
        }
    )


async def _explain_store_error(request: Request, error: Exception) -> Response:
    assert isinstance(error, StoreError)
    return await answers.explain(request, cannot_store(error))


def _static_routes() -> Iterator[Route]:
    """A route for each file, so that no path from a request ever reaches the file system."""

    async def send(body: bytes, media_type: str, _: Request) -> Response:
        return answers.respond(body, media_type)

    for file in sorted(_STATIC.rglob("*")):
        if media_type := _MEDIA_TYPES.get(file.suffix):
            name = file.relative_to(_STATIC).as_posix()
            endpoint = partial(send, file.read_bytes(), media_type)
            for path in [name, ""] if name == "index.html" else [name]:
                yield Route(f"/{path}", endpoint, name="static")
