import hashlib
import random
import shutil
import threading
from contextlib import closing

import pytest

from frontier.server import backup
from frontier.server.data_dir import DataDir, Stores
from frontier.store import copying
from frontier.store.database import StoreError
from frontier.store.sqlite import Sqlite
from frontier_sdk import Client
from tests.deployment.tasks import Digest, Endless, Square
from tests.harness import PATIENCE, Grid, eventually, frontier, watch_until

DATA = random.Random(0).randbytes(3_000_000)


def rows_in(database, tables):
    return {
        name: sorted(database.rows(f"SELECT {', '.join(columns)} FROM {name}"), key=repr)
        for name, columns, _ in tables
    }


def run(*arguments):
    done = frontier(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def taken(tmp_path_factory):
    """A backup of a SQLite grid that was taking tasks and replacing checkpoints meanwhile."""
    folder = tmp_path_factory.mktemp("taken")
    with Grid(folder) as grid:
        grid.provider("worker", "--runtime", "process", slots=2)
        url = grid.invite("client", "researcher")
        client = grid.client()
        long = client.submit(Endless, checkpoint_interval=0.1)
        waiting = client.submit(Digest, {"data": client.upload(DATA)}, tags=["later"])
        job = client.map(Square, [{"n": n, "padding": 70_000} for n in range(10)])
        job.wait(PATIENCE)
        watch_until(long, lambda status: status.progress > 10)
        done = threading.Event()

        def churn():
            while not done.is_set():
                job.submit({"n": len(job.tasks)})
                passing = client.submit(Square, {"n": len(job.tasks), "padding": 70_000})
                passing.result(PATIENCE)
                passing.remove()

        thread = threading.Thread(target=churn)
        thread.start()
        eventually(lambda: len(job.tasks) > 12)
        acknowledged = len(job.tasks)
        said = run("backup", folder / "backup", "--data-dir", grid.server.data_dir)
        done.set()
        thread.join()
        assert said.startswith("Saved ")
    return folder / "backup", url.replace(grid.address, "{}"), job.id, acknowledged, long, waiting


@pytest.mark.parametrize("stores", ["sqlite and a folder", "postgres and s3"])
def test_a_backup_taken_under_load_restores_whole(taken, stores, tmp_path, request):
    saved, url, job_id, acknowledged, long, waiting = taken
    flags = []
    if stores == "postgres and s3":
        flags += ["--store", request.getfixturevalue("postgresql").new_database()]
        flags += ["--elements", request.getfixturevalue("s3").new_bucket()]
    run("restore", saved, "--data-dir", tmp_path / "server", *flags)
    with (
        closing(Sqlite(shutil.copy(saved / "rows.db", tmp_path / "rows.db"))) as original,
        DataDir(tmp_path / "server").visit() as restored,
    ):
        tables = copying.tables_of(original)
        assert rows_in(restored, tables) == rows_in(original, tables)

    # The data directory remembers its stores, and the old invite holds.
    with Grid(tmp_path, lease_seconds=2) as grid, Client(url.format(grid.address)) as client:
        grid.provider("heir", "--runtime", "process", "--tag", "later", slots=2)
        results = client.job(job_id).results(PATIENCE)
        assert len(results) >= acknowledged
        assert [each["square"] for each in results] == [n**2 for n in range(len(results))]
        assert results[7]["padding"] == b"\x07" * 70_000
        assert client.task(waiting.id).result(PATIENCE) == {
            "digest": hashlib.sha256(DATA).hexdigest()
        }
        resumed = client.task(long.id)
        heir = eventually(lambda: [a for a in resumed.history() if a.provider == "heir"])[0]
        assert heir.start_progress > 0
        watch_until(resumed, lambda status: status.progress > heir.start_progress + 10)
        assert client.submit(Square, {"n": 3}).result(PATIENCE)["square"] == 9

        # And back again, while that task runs.
        backup.back_up(DataDir(grid.server.data_dir), tmp_path / "again")
        contents = backup.restore(tmp_path / "again", DataDir(tmp_path / "back"), Stores())
        assert contents.jobs == len(client.jobs())

        for job in client.jobs():
            job.remove()
        with DataDir(grid.server.data_dir).visit() as database:
            eventually(lambda: not database.value("SELECT COUNT(*) FROM files"))


@pytest.mark.parametrize(
    ("victim", "harm", "fault"),
    [
        ("manifest.json", None, "not a finished backup"),
        ("manifest.json", b"[]", "damaged"),
        ("manifest.json", b'{"format": 2}', "Upgrade"),
        ("rows.db", b"", "damaged"),
        ("key.pem", None, "no key.pem"),
        ("files/*", b"other bytes", "does not match its digest"),
        ("files/*", None, "is missing"),
    ],
)
def test_a_damaged_backup_is_refused_and_leaves_no_grid(taken, tmp_path, victim, harm, fault):
    saved, target = shutil.copytree(taken[0], tmp_path / "copy"), DataDir(tmp_path / "server")
    path = max(saved.glob(victim))
    path.unlink() if harm is None else path.write_bytes(harm)
    with pytest.raises(StoreError, match=fault):
        backup.restore(saved, target, Stores())
    assert [each.name for each in target.path.rglob("*") if each.is_file()] in ([], ["lock"])


def test_nothing_is_ever_overwritten(taken, tmp_path, postgresql):
    saved, stores = taken[0], Stores(postgresql.new_database())
    backup.restore(saved, DataDir(tmp_path / "a"), Stores())
    backup.restore(saved, DataDir(tmp_path / "b"), stores)
    with pytest.raises(StoreError, match="holds a grid"):
        backup.restore(saved, DataDir(tmp_path / "a"), Stores())
    with pytest.raises(StoreError, match="holds a grid"):
        backup.restore(saved, DataDir(tmp_path / "c"), stores)
    with pytest.raises(StoreError, match="exists already"):
        backup.back_up(DataDir(tmp_path / "a"), saved)
    refused = frontier("server", "--data-dir", tmp_path / "a", "--store", stores.store)
    assert (refused.returncode, "holds a grid in SQLite" in refused.stderr) == (1, True)


def test_an_element_that_is_spoilt_in_the_grid_is_named_and_the_rest_saved(taken, tmp_path):
    grid = DataDir(tmp_path / "server")
    whole = backup.restore(taken[0], grid, Stores())
    digest = hashlib.sha256(DATA).hexdigest()
    next(grid.elements.glob(f"{digest}*")).write_bytes(b"rot")
    done = frontier("backup", tmp_path / "saved", "--data-dir", grid.path)
    assert (done.returncode, digest in done.stderr) == (1, True)
    again = backup.restore(tmp_path / "saved", DataDir(tmp_path / "again"), Stores())
    assert again == whole._replace(elements=whole.elements - 1)


@pytest.mark.parametrize(
    ("flag", "value", "fault"),
    [
        ("--store", "mysql://ada:secret@127.0.0.1/grid", "takes postgresql://"),
        ("--store", "postgresql://ada:secret%@127.0.0.1:1/grid", "malformed"),
        ("--store", "postgresql://ada:secret@127.0.0.1:1/grid", "Cannot connect"),
        ("--elements", "gs://secret", "takes s3://"),
        ("--elements", "/dev/null/elements", "another --elements"),
    ],
)
def test_a_bad_store_is_named_without_its_secret(tmp_path, flag, value, fault):
    done = frontier("server", "--data-dir", tmp_path, flag, value)
    assert (done.returncode, fault in done.stderr) == (1, True), done.stderr
    assert "secret" not in done.stderr
    assert DataDir(tmp_path).stores() == Stores()


def test_a_grid_that_has_forgotten_where_its_elements_are_does_not_start(taken, tmp_path):
    grid = DataDir(tmp_path / "server")
    backup.restore(taken[0], grid, Stores(elements=str(tmp_path / "elsewhere")))
    (grid.path / "stores.json").unlink()
    done = frontier("server", "--data-dir", grid.path, "--listen", "127.0.0.1:0")
    assert (done.returncode, "elements somewhere else" in done.stderr) == (1, True)
