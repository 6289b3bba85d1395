"""How much of the keeper's time goes on counting an owner's bytes."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from frontier.server import quota
from frontier.server.refusal import Refusal
from frontier.store.sqlite import Sqlite


def test_a_removal_is_counted_at_once_but_many_do_not_take_all_the_time(tmp_path, monkeypatch):
    clock = SimpleNamespace(now=1000.0, counts=0)

    def count_for_a_second(owner):
        clock.now += 1
        clock.counts += 1
        return 0

    monkeypatch.setattr(quota, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with closing(Sqlite(tmp_path / "db")) as database:
        database.migrate()
        bound = quota.Quota(10, database, SimpleNamespace(promised_by=count_for_a_second))
        for step in range(1000):
            clock.now += 0.1
            bound.note_removal("alice")
            with pytest.raises(Refusal):
                bound.take("alice", 11)
            if step == 1:
                assert clock.counts == 2
    assert clock.counts < 12
