"""A server with --http, and callers that speak both gRPC and HTTP to it."""

import http.client
import json
import secrets
from contextlib import closing
from typing import NamedTuple
from urllib.parse import urlsplit

from frontier.server.data_dir import DataDir
from frontier.store.accounts import Role
from frontier.wire.v1 import client_pb2 as pb
from tests.harness import PATIENCE, Service
from tests.server.raw import RawClient, RawProvider


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        assert self.headers["Content-Type"] == "application/json"
        return json.loads(self.body, parse_constant=_not_json)

    @property
    def refusal(self):
        return self.status, self.json["error"]["code"]


def _not_json(word):
    raise AssertionError(f"{word} is not JSON")


class ApiGrid:
    def __init__(self, folder):
        arguments = ["server", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
        self.server = Service("server", folder / "server", [*arguments, "--lease-seconds", 600])
        self.url = self.server.start().await_log(r"HTTP at (\S+).*\nListening on")[1]
        self.data_dir = DataDir(self.server.data_dir)
        self.callers = []

    def ask(self, method, path, token=None, body=None, headers=None):
        if not path.startswith("/"):
            path = f"/api/v1/{path}"
        headers = headers or ({"Authorization": f"Bearer {token}"} if token else {})
        body = json.dumps(body) if isinstance(body, dict) else body
        netloc = urlsplit(self.url).netloc
        with closing(http.client.HTTPConnection(netloc, timeout=PATIENCE)) as connection:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())

    def caller(self, role="client"):
        """Each has an owner of its own."""
        owner = f"{role}-{secrets.token_hex(4)}"
        url = self.data_dir.invite(Role(role), owner).url
        caller = RawProvider(url) if role == "provider" else Member(url, self)
        caller.owner = owner
        self.callers.append(caller)
        return caller

    def revoke(self, caller):
        with self.data_dir.accounts() as accounts:
            assert accounts.revoke_token(caller.invite.token) == 1


class Member(RawClient):
    def __init__(self, url, grid):
        super().__init__(url)
        self._grid = grid

    def ask(self, method, path, body=None):
        return self._grid.ask(method, path, self.invite.token, body)

    def get(self, path):
        answer = self.ask("GET", path)
        assert answer.status == 200, answer.body
        return answer.json

    def post(self, path, **fields):
        answer = self.ask("POST", path, fields or None)
        assert answer.status == 200, answer.body
        return answer.json

    def ticket(self):
        return self.call("SignIn", pb.SignInRequest()).ticket

    def session(self):
        return self._grid.ask("POST", "session", body={"ticket": self.ticket()}).json["token"]
