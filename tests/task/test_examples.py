"""The example classes against their published answers, restarted as they go."""

import random
import runpy
import zlib
from pathlib import Path
from types import SimpleNamespace

import pytest

from frontier.testing import data_element, run_task

interrupts = pytest.mark.parametrize("interrupt", ["stop", "kill"])


def example(name):
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "examples" / name)))


@interrupts
def test_lucas_lehmer_gives_the_published_residue(interrupt):
    task_class = example("lucas_lehmer.py").LucasLehmer
    report = run_task(task_class, {"p": 22679, "steps": 1000}, interrupt=interrupt)
    assert report.results == {"p": 22679, "steps": 1000, "residue": "F602AA618A821226"}
    assert report.restarts >= 500


def test_lucas_lehmer_finds_the_mersenne_primes():
    task_class = example("lucas_lehmer.py").LucasLehmer
    found = [p for p in range(3, 130) if run_task(task_class, {"p": p}).results["is_prime"]]
    assert found == [3, 5, 7, 13, 17, 19, 31, 61, 89, 107, 127]


@interrupts
def test_nas_ep_class_s_verifies(interrupt):
    ep = example("nas_ep.py")
    shards = ep.shards("S", 3)
    reports = [run_task(ep.NasEP, shard, interrupt=interrupt, max_restarts=5) for shard in shards]
    sums = ep.combine([report.results for report in reports])
    assert sums.accepted == 13176389
    assert sums[:2] == pytest.approx((-3.247834652034740e3, -6.958407078382297e3), rel=1e-8)
    assert ep.verify("S", sums)
    assert not ep.verify("S", sums._replace(y=sums.y + 0.001))
    assert sum(report.counters["pairs"] for report in reports) == 2**24
    assert [report.restarts for report in reports] == [5, 5, 5]


@interrupts
def test_the_checksum_resumes_in_the_middle_of_its_element(interrupt, tmp_path):
    task_class = example("stream_checksum.py").StreamChecksum
    content = random.Random(1).randbytes(5_000_000)
    (tmp_path / "data").write_bytes(content)
    for source, block_bytes, crc in [
        (b"123456789", 2, "CBF43926"),
        (tmp_path / "data", 2**20, f"{zlib.crc32(content):08X}"),
    ]:
        parameters = {"data": data_element(source), "block_bytes": block_bytes}
        report = run_task(task_class, parameters, interrupt=interrupt)
        assert report.results["crc32"] == crc
        assert report.restarts >= 2
