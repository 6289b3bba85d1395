"""Sending and fetching elements in chunks, so that memory does not follow their size.

These calls block, and raise `grpc.RpcError`. Repeating one goes on where it was cut off.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from typing import IO

import grpc

from frontier.task.limits import MIB
from frontier.wire.invite import Invite
from frontier.wire.v1 import common_pb2, element_pb2, element_pb2_grpc

CHUNK_BYTES = MIB

is_digest = re.compile(r"[0-9a-f]{64}").fullmatch


def describe(file: IO[bytes]) -> common_pb2.Element:
    """The element that a seekable file holds."""
    file.seek(0)
    digest = hashlib.sha256()
    while chunk := file.read(CHUNK_BYTES):
        digest.update(chunk)
    return common_pb2.Element(digest=digest.hexdigest(), size=file.tell())


class Transfers:
    def __init__(self, channel: grpc.Channel, invite: Invite) -> None:
        self._stub = element_pb2_grpc.ElementServiceStub(channel)
        self._metadata = invite.metadata

    def upload(self, element: common_pb2.Element, file: IO[bytes], attempt_id: str = "") -> None:
        """Send whatever part of `element` the server lacks, from a seekable file."""
        offer = element_pb2.OfferRequest(element=element, attempt_id=attempt_id)
        answer = self._stub.Offer(offer, metadata=self._metadata)
        if answer.complete:
            return
        try:
            self._send(element, file, attempt_id, answer.offset)
        except grpc.RpcError as error:
            if not (answer.offset and error.code() is grpc.StatusCode.DATA_LOSS):
                raise
            # A power cut may have spoilt the part that the server had. If so, it has dropped it.
            if self._stub.Offer(offer, metadata=self._metadata).offset:
                raise
            self._send(element, file, attempt_id, 0)

    def _send(
        self, element: common_pb2.Element, file: IO[bytes], attempt_id: str, start: int
    ) -> None:
        unreadable: list[OSError] = []

        def requests() -> Iterator[element_pb2.UploadRequest]:
            offset = start
            yield element_pb2.UploadRequest(element=element, attempt_id=attempt_id, offset=offset)
            # gRPC runs this on a thread of its own, and would log an exception and hide it.
            try:
                file.seek(offset)
                while chunk := file.read(min(CHUNK_BYTES, element.size - offset)):
                    offset += len(chunk)
                    yield element_pb2.UploadRequest(data=chunk)
            except OSError as error:
                unreadable.append(error)
            except ValueError:
                return  # The call has failed already, and its caller has closed the file.

        try:
            self._stub.Upload(requests(), metadata=self._metadata)
        except grpc.RpcError:
            if unreadable:
                raise unreadable[0] from None
            raise

    def download(
        self,
        digest: str,
        offset: int,
        length: int,
        attempt_id: str = "",
        timeout: float | None = None,
    ) -> Iterator[bytes]:
        request = element_pb2.DownloadRequest(
            digest=digest, attempt_id=attempt_id, offset=offset, length=length
        )
        call = self._stub.Download(request, metadata=self._metadata, timeout=timeout)
        try:
            for response in call:
                yield response.data
        finally:
            call.cancel()
