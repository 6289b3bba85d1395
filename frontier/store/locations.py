"""Opening what `--store` and `--elements` name. Each extra is imported only when it is needed."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from frontier.extras import needs_extra
from frontier.store.database import StoreError
from frontier.store.element_files import ElementFiles, Folder

if TYPE_CHECKING:
    from frontier.store.postgres import Postgres


def check_store(url: str) -> str:
    if not url.startswith(("postgresql://", "postgres://")):
        raise StoreError(
            "--store takes postgresql://USER@HOST:PORT/DATABASE. Leave it out for SQLite."
        )
    return url


def check_elements(location: str) -> str:
    """Gives a folder as a full path, so that it means the same from anywhere."""
    if location.startswith("s3://"):
        return location
    if location.startswith("file:///"):
        from urllib.request import url2pathname

        location = url2pathname(urlsplit(location).path)
    if "://" in location or not location.strip():
        raise StoreError("--elements takes s3://BUCKET/PREFIX, or the path of a folder.")
    return str(Path(location).expanduser().resolve())


def open_postgres(url: str, epoch: int | None = None) -> Postgres:
    try:
        from frontier.store.postgres import Postgres
    except ImportError:
        raise StoreError(needs_extra("PostgreSQL", "postgres")) from None
    return Postgres(url, epoch)


def open_files(location: str) -> ElementFiles:
    if not location.startswith("s3://"):
        try:
            return Folder(Path(location))
        except OSError as error:
            raise StoreError(
                f"Cannot keep elements in {location}: {error.strerror}. Mend that, or give "
                "another --elements."
            ) from None
    try:
        from frontier.store.bucket import Bucket
    except ImportError:
        raise StoreError(needs_extra("S3", "s3")) from None
    return Bucket(location)
