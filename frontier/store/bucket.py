"""Elements' files in an S3 bucket."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Generator, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from obstore import exceptions
from obstore.store import S3Store

from frontier.store.database import StoreError
from frontier.store.element_files import FilesUnreachable
from frontier.task.limits import MIB
from frontier.wire.transfer import CHUNK_BYTES

_PART_BYTES = 8 * MIB
"""S3 takes 10,000 parts, which at this size hold the largest element."""

_PARTS_AT_ONCE = 4
_OPTIONS = ("endpoint", "region", "credentials")
_CREDENTIAL_SOURCES = (
    ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"),
    ("AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"),
    ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",),
    ("AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"),
)
_FORM = "Write s3://BUCKET/PREFIX?endpoint=URL&region=NAME, where all but the bucket is optional."


class Bucket:
    def __init__(self, url: str) -> None:
        bucket, prefix, options = _read_url(url)
        self._name = f"s3://{bucket}"
        # Left without any, the library would go looking for a cloud's metadata service.
        if options.pop("credentials", None) != "instance" and not any(
            all(map(os.environ.get, names)) for names in _CREDENTIAL_SOURCES
        ):
            raise StoreError(
                "There are no credentials for S3. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY "
                "or, to use an EC2 machine's role, add ?credentials=instance to the URL."
            )
        try:
            self._store = S3Store(
                bucket,
                prefix=prefix or None,
                client_options={"allow_http": True, "timeout": timedelta(minutes=2)},
                # Briefly: whoever wanted the element tries again.
                retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=10)},
                **options,
            )
        except (exceptions.BaseError, ValueError) as error:
            raise StoreError(f"Cannot use {self._name}: {_gist(error)}. {_FORM}") from None

    def put(self, source: Path, name: str) -> None:
        with self._explained(missing_means_no_bucket=True):
            self._store.put(name, source, chunk_size=_PART_BYTES, max_concurrency=_PARTS_AT_ONCE)
        source.unlink()

    def has(self, name: str) -> bool:
        try:
            with self._explained():
                self._store.head(name)
        except FileNotFoundError:
            return False
        return True

    def read(self, name: str, start: int, end: int) -> Generator[bytes, None, None]:
        # A request for each part, so that none stays open for as long as a slow reader takes.
        for offset in range(start, end, _PART_BYTES):
            with self._explained():
                part = self._store.get_range(name, start=offset, end=min(end, offset + _PART_BYTES))
            view = memoryview(part)
            for inside in range(0, len(view), CHUNK_BYTES):
                yield bytes(view[inside : inside + CHUNK_BYTES])

    def delete(self, names: Collection[str]) -> Collection[str]:
        with self._explained(missing_means_no_bucket=True):
            self._store.delete(list(names))
        return names

    @contextmanager
    def _explained(self, missing_means_no_bucket: bool = False) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, exceptions.NotFoundError) as error:
            if missing_means_no_bucket:
                raise FilesUnreachable(f"There is no bucket {self._name}. Create it.") from error
            raise FileNotFoundError(f"{self._name} lacks a file.") from error
        except (exceptions.BaseError, OSError) as error:
            raise FilesUnreachable(
                f"Cannot use {self._name} ({_gist(error)}). Check its endpoint and credentials."
            ) from error


def _read_url(url: str) -> tuple[str, str, dict[str, Any]]:
    try:
        parts = urlsplit(url)
        options = dict(parse_qsl(parts.query, keep_blank_values=True))
        endpoint = urlsplit(options.get("endpoint", "https://default"))
        valid = endpoint.scheme in ("http", "https") and endpoint.hostname and endpoint.port != 0
    except ValueError:
        valid = False
    # The URL is not repeated, in case someone has put a key in it.
    if not (
        valid
        and re.fullmatch(r"[\w.-]{1,255}", parts.netloc, re.ASCII)
        and all(re.fullmatch(r"[!-~]+", value) for value in options.values())
        and options.keys() <= set(_OPTIONS)
    ):
        raise StoreError(f"The elements' URL is malformed. {_FORM} Keys go in the environment.")
    return parts.netloc, parts.path.strip("/"), options


def _gist(error: Exception) -> str:
    return str(error).partition("\n")[0][:300]
