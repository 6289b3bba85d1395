"""The user's key, and the signature on what they submit."""

import json
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest
import typer
import wasmtime
from typer.testing import CliRunner

from frontier.wire.signing import is_signed, key_name
from frontier_sdk import Client, FrontierError, Wasm, _signing
from frontier_sdk._signing import key_path, user_key
from frontier_sdk.cli import _keys
from tests.provider.recycled_tasks import Locates


@pytest.fixture(autouse=True)
def config(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    return tmp_path / "config"


def public_key():
    return key_name(user_key().public_key())


def test_all_who_race_to_make_the_key_get_the_same_private_file():
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: public_key(), range(8))) == {public_key()}
    assert stat.S_IMODE(key_path().stat().st_mode) == 0o600


def test_the_command_prints_the_public_key():
    app = typer.Typer()
    _keys.register(app)
    assert CliRunner().invoke(app).output == f"{public_key()}\n"
    described = json.loads(CliRunner().invoke(app, ["--json"]).output)
    assert described == {"key": public_key(), "file": str(key_path())}


def test_a_named_key_is_used_and_never_made(tmp_path, monkeypatch):
    first, made = public_key(), key_path()
    monkeypatch.setenv("FRONTIER_KEY", str(tmp_path / "lab.pem"))
    with pytest.raises(FrontierError, match=r"FRONTIER_KEY names .*lab.pem, which does not exist"):
        user_key()
    made.rename(tmp_path / "lab.pem")
    assert public_key() == first


@pytest.mark.parametrize("kept", [0, 60])
def test_a_damaged_key_stops_submission_and_is_left_alone(client, kept):
    user_key()
    key_path().write_bytes(damaged := key_path().read_bytes()[:kept])
    with pytest.raises(FrontierError, match="is damaged"):
        client.submit(Locates)
    assert (client.jobs(), key_path().read_bytes()) == ([], damaged)


def test_an_unwritable_home_does_not_stop_submission(client, config, caplog):
    config.write_text("a file, in which not even root can make a folder")
    client.submit(Locates, tags="nowhere")
    assert "Signing with a temporary key" in caplog.text
    with pytest.raises(FrontierError, match="Cannot store a signing key"):
        user_key()


def test_classes_and_modules_are_signed_once_for_each_digest(client, tmp_path, monkeypatch):
    signed, sent = [], []
    sign, connection = _signing.sign, client._session.connection
    call = connection.call
    monkeypatch.setattr(_signing, "sign", lambda *given: signed.append(given) or sign(*given))
    monkeypatch.setattr(connection, "call", lambda *given: sent.append(given[1]) or call(*given))
    module = tmp_path / "nothing.wasm"
    module.write_bytes(
        wasmtime.wat2wasm('(module (memory (export "memory") 1) (func (export "_start")))')
    )
    for what in [Locates, Wasm(module)] * 2:
        client.submit(what, tags="nowhere")
    jobs = [request.job for request in sent if hasattr(request, "job")]
    assert {(job.signature.key, is_signed(job.code_digest, job.signature)) for job in jobs} == {
        (public_key(), True)
    }
    assert len(signed) == 2


def test_a_local_grid_leaves_no_key(config):
    with Client.local(providers=0) as client:
        client.submit(Locates)
    assert not config.exists()
