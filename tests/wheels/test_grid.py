"""Wheels from the client to a real provider's sandbox."""

import hashlib
import random

import pytest

from frontier.wheels.matching import Wheel
from frontier_sdk import FrontierError, InvalidSpec, TaskFailed, _code, _submission
from frontier_sdk._code.wheels import LocalWheel
from tests.harness import PATIENCE, Grid, eventually
from tests.wheels.making import compiled_wheel, make_wheel
from tests.wheels.tasks import Evaluate, Triple

CACHE_MB = 40


@pytest.fixture(scope="module")
def small_grid(tmp_path_factory):
    with Grid(tmp_path_factory.mktemp("wheels")) as grid:
        grid.provider("only", "--cache-mb", CACHE_MB, slots=16)
        yield grid


@pytest.fixture
def client(small_grid):
    with small_grid.client() as client:
        yield client


@pytest.fixture
def cache(small_grid):
    return small_grid.providers["only"].data_dir / "cache"


def evaluate(client, module, expression, *wheels):
    parameters = {"module": module, "expression": expression}
    handle = client.submit(Evaluate, parameters, include=wheels, runtime="process", memory_mb=64)
    return handle.result(PATIENCE)["value"]


def digest(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def test_a_task_uses_a_compiled_wheel_that_the_provider_lacks(client, cache, tmp_path):
    with pytest.raises(TaskFailed, match="No module named 'tripler'"):
        client.submit(Triple, {"n": 14}, runtime="process").result(PATIENCE)
    ours = compiled_wheel(tmp_path)
    other = make_wheel(tmp_path, "tripler", tag="cp311-cp311-win_amd64")
    assert client.submit(Triple, {"n": 14}, include=[other, ours]).result(PATIENCE) == {"n": 42}
    assert (cache / digest(ours)).exists()
    assert not (cache / digest(other)).exists()


@pytest.mark.parametrize("name", ["packaging", "msgpack"])
def test_a_wheel_wins_over_the_providers_copy(client, tmp_path, name):
    wheel = make_wheel(tmp_path, name, {f"{name}/__init__.py": "MINE = 1"}, version="0.1")
    assert evaluate(client, name, "hasattr(it, 'MINE')") is False
    assert evaluate(client, name, "hasattr(it, 'MINE')", wheel) is True
    assert evaluate(client, "importlib.metadata", f"it.version({name!r})", wheel) == "0.1"


def test_only_its_own_jobs_read_a_wheel_and_none_writes(client, tmp_path):
    wheel = make_wheel(tmp_path, "secret", {"secret.py": "# hush"})
    path = evaluate(client, "secret", "it.__file__", wheel)
    read = f"open({path!r}).read()"
    assert evaluate(client, "os", read, wheel) == "# hush"
    assert evaluate(client, "os", read) == "refused"
    assert evaluate(client, "os", read, make_wheel(tmp_path, "another")) == "refused"
    assert evaluate(client, "os", f"open({path!r}, 'w').name", wheel) == "refused"


def test_a_task_waits_for_a_provider_that_its_wheels_fit(client, tmp_path):
    def waiting_for(*wheels):
        handle = client.submit(Triple, {"n": 1}, include=wheels)
        try:
            return eventually(lambda: handle.status().waiting_for)
        finally:
            handle.cancel()

    foreign = make_wheel(tmp_path, "foreign", tag="cp311-cp311-win_amd64")
    assert "a wheel of foreign fits" in waiting_for(foreign, make_wheel(tmp_path, "pure"))
    large = make_wheel(tmp_path, "large", {"large.py": bytes(CACHE_MB << 20)})
    assert "room for 41 MB of wheels" in waiting_for(large)
    needy = make_wheel(tmp_path, "needy", metadata=["Requires-Dist: absent>=2"])
    assert "absent>=2: none has that" in waiting_for(needy)


def test_idle_hosts_give_up_their_wheels_to_keep_the_cache_in_bounds(client, cache, tmp_path):
    for number in range(7):
        files = {f"big{number}.py": f"N = {number}", "filling": bytes(7 << 20)}
        wheel = make_wheel(tmp_path, f"big{number}", files)
        parameters = {"module": f"big{number}", "expression": "it.N"}
        handle = client.submit(Evaluate, parameters, include=wheel, memory_mb=16)
        assert handle.result(PATIENCE) == {"value": number}
        assert [attempt.outcome for attempt in handle.history()] == ["completed"]
        assert sum(path.stat().st_size for path in cache.rglob("*")) <= CACHE_MB << 20


@pytest.mark.parametrize(
    ("files", "unpacked_size", "cause"),
    [
        ({"../../../escaped.py": ""}, 1 << 20, "not a path inside"),
        ({"bomb": bytes(2 << 20)}, 1 << 20, "more than its job says"),
    ],
    ids=["escape", "bomb"],
)
def test_a_bad_wheel_that_a_client_lets_by_is_the_tasks_exception(
    client, cache, tmp_path, monkeypatch, files, unpacked_size, cause
):
    path = make_wheel(tmp_path, "bad", files)
    wheel = Wheel(path.name, digest(path), path.stat().st_size, unpacked_size)
    unchecked = (LocalWheel(path, wheel, frozenset(), ()),)
    monkeypatch.setattr(_code, "split_wheels", lambda include: (unchecked, []))
    handle = client.submit(Triple, {"n": 1})
    with pytest.raises(TaskFailed, match=cause):
        handle.result(PATIENCE)
    assert [attempt.outcome for attempt in handle.history()] == ["exception"]
    assert not [*cache.parent.rglob("escaped.py"), *cache.glob("*.part")]


@pytest.mark.parametrize("sent", [0, 1], ids=["left out", "replaced"])
def test_wheels_other_than_those_in_the_signed_code_are_not_used(
    client, tmp_path, monkeypatch, sent
):
    signed, other = (make_wheel(tmp_path, name) for name in ("signed", "other"))
    assert evaluate(client, "other", "1", other) == 1
    instead = _submission.write_wheels([_code.pack(Evaluate, [other]).wheels[0].wheel] * sent)
    monkeypatch.setattr(_submission, "write_wheels", lambda wheels: instead)
    with pytest.raises(TaskFailed, match="not those that its code lists"):
        evaluate(client, "os", "1", signed)


def test_naming_the_digest_of_anothers_wheel_does_not_give_it(
    small_grid, client, tmp_path, monkeypatch
):
    wheel = make_wheel(tmp_path, "private", {"private.py": f"N = {random.Random(1).random()}"})
    assert evaluate(client, "private", "it.N", wheel)
    packed = _code.pack(Evaluate, [wheel]).wheels
    monkeypatch.setattr(_code, "split_wheels", lambda include: (packed, []))
    wheel.unlink()
    with (
        small_grid.client("stranger") as stranger,
        pytest.raises(FrontierError, match="Cannot read"),
    ):
        evaluate(stranger, "private", "it.N", wheel)


def test_the_wasm_runtime_is_refused(client, tmp_path):
    with pytest.raises(InvalidSpec, match="takes no wheels"):
        client.submit(Triple, {"n": 1}, include=make_wheel(tmp_path, "pure"), runtime="wasm")


def test_a_queued_job_keeps_its_wheels_through_a_restart_of_the_server(grid, tmp_path):
    wheel = make_wheel(tmp_path, "kept", {"kept.py": "N = 5"})
    handle = grid.client().submit(Evaluate, {"module": "kept", "expression": "it.N"}, include=wheel)
    wheel.unlink()
    grid.server.kill()
    grid.start_server()
    grid.provider("late", wait=False)
    assert handle.result(PATIENCE) == {"value": 5}
