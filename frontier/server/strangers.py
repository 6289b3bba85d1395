"""Calls that carry no good token.

gRPC reads a call's whole request before the method runs, so by never finishing its requests a
stranger could keep any number of calls from reaching the gate. Here they are met at their headers.
"""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from typing import Any

import grpc

from frontier.server.gate import Context, Gate
from frontier.server.refusal import Refusal

MAX_HEALTH_CALLS = 32

_HEALTH = "/grpc.health.v1.Health/"


class Strangers(grpc.aio.ServerInterceptor):
    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._health_calls: list[asyncio.Timeout] = []

    async def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Awaitable[Any]],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        handler = await continuation(handler_call_details)
        if handler is None:
            return None
        if handler_call_details.method.startswith(_HEALTH):
            return _at_once(partial(self._answer_health, handler), handler)
        if refusal := self._gate.screen(handler_call_details.invocation_metadata):
            return _at_once(partial(_refuse, refusal), handler)
        return handler

    async def _answer_health(
        self, handler: Any, requests: AsyncIterator[Any], context: Context
    ) -> None:
        """The oldest call gives way, so that those left open cannot make the server look ill."""
        calls = self._health_calls
        try:
            async with asyncio.timeout(None) as call:
                calls.append(call)
                if len(calls) > MAX_HEALTH_CALLS:
                    calls.pop(0).reschedule(0)
                if (request := await anext(requests, None)) is None:
                    await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "No request came.")
                if answer := await (handler.unary_unary or handler.unary_stream)(request, context):
                    await context.write(answer)
        except TimeoutError:
            await context.abort(grpc.StatusCode.UNAVAILABLE, "Too many health checks are open.")
        finally:
            if call in calls:
                calls.remove(call)


def _at_once(method: Callable[..., Awaitable[None]], instead_of: Any) -> Any:
    """A method that takes a stream is called before any request is read."""
    return grpc.stream_stream_rpc_method_handler(
        method, instead_of.request_deserializer, instead_of.response_serializer
    )


async def _refuse(why: Refusal, requests: AsyncIterator[Any], context: Context) -> None:
    await context.abort(why.code, str(why))
