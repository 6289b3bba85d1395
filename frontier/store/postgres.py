"""A PostgreSQL database, and the fence that keeps all but the leader from writing the grid.

A session is read-only except inside `transaction`. There, a leader's first act is to share the
fence's lock and compare its epoch with the stored one. A new leader raises the epoch with that lock
to itself. So each transaction of the old leader either ends before the new one reads, or fails.
"""

from __future__ import annotations

import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg import errors
from psycopg.conninfo import conninfo_to_dict
from psycopg.pq import TransactionStatus

from frontier.store import postgres_batches, postgres_dialect
from frontier.store.database import DISK_FULL, Database, Row, StoreError, StoreLost
from frontier.store.postgres_dialect import translate

SILENCE_SECONDS = 5
"""PostgreSQL itself ends the session of a leader that is silent for this long, and so its lock."""

_OLDEST_VERSION = 14  # The first with idle_session_timeout.
_LEAD, _FENCE = 0x46724C64, 0x46724665
"""The first halves of the advisory locks' keys. The second is the schema, which holds one grid."""

_CONNECTING = {
    "application_name": "frontier",
    "connect_timeout": 5,
    "target_session_attrs": "read-write",
    "keepalives_idle": 5,
    "keepalives_interval": 1,
    "tcp_user_timeout": 10_000,
}
# Every query is written for an index. Left to choose, the planner would prepare plans while the
# tables are small, and keep them while a million tasks arrive.
_SESSION = """
SET default_transaction_read_only = on; SET default_transaction_isolation = 'read committed';
SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_sort = off; SET jit = off;
SET plan_cache_mode = force_generic_plan; SET extra_float_digits = 3; SET idle_session_timeout = 0;
SET idle_in_transaction_session_timeout = 0; SET statement_timeout = 0; SET lock_timeout = 0;
SELECT set_config('synchronous_commit', 'on', false)
WHERE current_setting('synchronous_commit') = 'off'
"""


class Postgres(Database):
    def __init__(self, url: str, epoch: int | None = None) -> None:
        """With an `epoch`, it can write only for as long as that is the latest."""
        self._epoch = epoch
        self._loops: dict[str, str] = {}
        try:
            given = conninfo_to_dict(url)
        except (psycopg.Error, ValueError):
            # Its own message may quote the password.
            raise StoreError(
                "The store's URL is malformed. Write postgresql://USER@HOST:PORT/DATABASE, with "
                "any special character percent-encoded."
            ) from None
        self.name = "The PostgreSQL database"
        options: dict[str, Any] = _CONNECTING | given | {"client_encoding": "UTF8"}
        try:
            self._connection = psycopg.connect(
                autocommit=True, cursor_factory=psycopg.RawCursor, **options
            )
        except psycopg.Error as error:
            raise StoreLost(
                f"Cannot connect to PostgreSQL ({_gist(error)}). Check that it is running, and "
                "the store's URL and password."
            ) from None
        # A descriptor of its own, since libpq may close its one while another thread severs.
        self._socket = socket.socket(fileno=socket.dup(self._connection.fileno()))
        try:
            self._set_up()
        except StoreError:
            self.close()
            raise

    def close(self) -> None:
        self._connection.close()
        self._socket.close()

    def sever(self) -> None:
        """From any thread: whatever waits for an answer raises `StoreLost`, as does all after."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def run(self, sql: str, *parameters: object) -> int:
        if self._idle:
            with self.transaction():
                return self.run(sql, *parameters)
        return self._execute(sql, parameters).rowcount

    def run_many(self, sql: str, rows: Sequence[Sequence[object]]) -> None:
        if not rows:
            return
        if self._idle:
            with self.transaction():
                self.run_many(sql, rows)
        elif len(rows) == 1:
            self._execute(sql, rows[0])
        elif batch := postgres_batches.encode(rows):
            self._execute(self._looping(sql), [batch])
        else:
            try:
                self._cursor.executemany(translate(sql), rows)
            except psycopg.Error as error:
                raise self._explain(error) from error

    def rows(self, sql: str, *parameters: object) -> list[Row]:
        return self._execute(sql, parameters).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._ending():
            if self._epoch is None:
                self._script("BEGIN READ WRITE")
            elif self._script(self._begin_fenced) != [(self._epoch,)]:
                raise StoreLost("Another server leads the grid now.")
            yield

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        with self._ending():
            self._script("BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            yield

    def shrink(self) -> None:
        """PostgreSQL's autovacuum sees to it."""

    def renumber(self) -> None:
        self.rows("SELECT setval(pg_get_serial_sequence('jobs', 'number'), MAX(number)) FROM jobs")

    def migrate(self) -> None:
        with self._alone():
            self._take_steps()

    def create(self) -> None:
        """Make the tables if there are none. Several servers may try at once."""
        if not self.version():
            with self.transaction():
                self.rows(f"SELECT pg_advisory_xact_lock({_FENCE}, {self._schema})")
                if not self.version():
                    self._take_steps()

    def try_to_lead(self) -> int | None:
        """Gives the new epoch, if the lead was free. Keep it with `show_life` until `close`."""
        self._script(
            f"SET idle_session_timeout = '{SILENCE_SECONDS}s';"
            f" SET idle_in_transaction_session_timeout = '{SILENCE_SECONDS}s'"
        )
        if not self.value(f"SELECT pg_try_advisory_lock({_LEAD}, {self._schema})"):
            return None
        with self._alone():
            self._take_steps()
            return int(self.value("UPDATE grid SET epoch = epoch + 1 RETURNING epoch"))

    def show_life(self) -> None:
        self.rows("SELECT 1")

    @contextmanager
    def _alone(self) -> Iterator[None]:
        """A transaction behind the fence. A frozen leader may be inside one, and is thrown out."""
        with self.transaction():
            while not self.value(f"SELECT pg_try_advisory_xact_lock({_FENCE}, {self._schema})"):
                self.rows(
                    "SELECT pg_terminate_backend(pid, 1000) FROM pg_locks"
                    f" WHERE locktype = 'advisory' AND classid = {_FENCE} AND mode = 'ShareLock'"
                    f" AND objid = ({self._schema})::oid AND database ="
                    " (SELECT oid FROM pg_database WHERE datname = current_database())"
                )
            yield

    def _set_up(self) -> None:
        info = self._connection.info
        if info.server_version < _OLDEST_VERSION * 10_000:
            raise StoreError(f"Frontier needs PostgreSQL {_OLDEST_VERSION} or later. Upgrade it.")
        if info.parameter_status("server_encoding") not in ("UTF8", "SQL_ASCII"):
            raise StoreError("The database is not in UTF-8. Make one with `createdb -E UTF8`.")
        postgres_dialect.keep_text_whole(self._connection)
        self._cursor = self._connection.cursor()
        self._script(_SESSION)
        self._schema = self.value(
            "SELECT oid::integer FROM pg_namespace WHERE nspname = current_schema()"
        )
        if self._schema is None:
            raise StoreError("The database user has no schema. Make one, or mend its search_path.")
        self._begin_fenced = (
            f"BEGIN READ WRITE; SELECT pg_advisory_xact_lock_shared({_FENCE}, {self._schema});"
            " SELECT epoch FROM grid"
        )
        self.version()

    def _stored_version(self) -> int:
        sql = "SELECT 1 FROM pg_class WHERE relname = 'frontier_format' AND relnamespace = ?::oid"
        if not self.value(sql, self._schema):
            return 0
        return int(self.value("SELECT version FROM frontier_format"))

    def _store_version(self, version: int) -> None:
        if self._stored_version():
            self.run("UPDATE frontier_format SET version = ?", version)
        else:
            self.run(f"CREATE TABLE frontier_format AS SELECT {version} AS version")

    @property
    def _idle(self) -> bool:
        return self._connection.pgconn.transaction_status == TransactionStatus.IDLE

    @contextmanager
    def _ending(self) -> Iterator[None]:
        try:
            yield
            # PostgreSQL would answer COMMIT with a quiet rollback.
            if self._connection.pgconn.transaction_status == TransactionStatus.INERROR:
                raise StoreError("The server's database failed inside a transaction.")
            self._script("COMMIT")
        except BaseException:
            self._loops.clear()  # Some may have been defined in this transaction.
            raise
        finally:
            if not self._idle:
                with suppress(StoreError):
                    self._script("ROLLBACK")

    def _looping(self, sql: str) -> str:
        """The call that runs a statement for each row of a batch."""
        if sql not in self._loops:
            name, statement = f"pg_temp.loop_{len(self._loops)}", translate(sql)
            ((types,),) = self._script(
                f"PREPARE probe AS {statement};"
                " SELECT parameter_types::text[] FROM pg_prepared_statements WHERE name = 'probe'"
            )
            self._script(f"DEALLOCATE probe; {postgres_batches.definition(name, statement, types)}")
            self._loops[sql] = f"SELECT {name}(?)"
        return self._loops[sql]

    def _execute(self, sql: str, parameters: Sequence[object]) -> psycopg.Cursor[Row]:
        try:
            return self._cursor.execute(translate(sql), parameters)
        except psycopg.Error as error:
            raise self._explain(error) from error

    def _script(self, sql: str) -> list[Row]:
        """Several statements in one round trip. Gives the rows of the last."""
        try:
            cursor = self._cursor.execute(sql, prepare=False).set_result(-1)
            return cursor.fetchall() if cursor.description else []
        except psycopg.Error as error:
            raise self._explain(error) from error

    def _explain(self, error: psycopg.Error) -> StoreError:
        if self._connection.closed or isinstance(error, errors.OperatorIntervention):
            return StoreLost(f"The server lost its database ({_gist(error)}).")
        if isinstance(error, errors.DiskFull):
            return StoreError(DISK_FULL)
        if isinstance(error, errors.DuplicateTable | errors.InsufficientPrivilege):
            return StoreError(
                f"PostgreSQL refused: {_gist(error)}. Give Frontier a database of its own, and "
                "every server the user that owns it."
            )
        return StoreError(f"The server's database failed: {_gist(error)}.")


def _gist(error: psycopg.Error) -> str:
    return " ".join(str(error).partition("\n")[0].split()).rstrip(".")
