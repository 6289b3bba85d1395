"""Published answers, and unbroken work, while machines die."""

from examples import lucas_lehmer, nas_ep
from tests.grid.gated_tasks import PausingLucasLehmer, Stages
from tests.grid.machines import Witness, host_at, open_gate, spool_of, story
from tests.harness import eventually, watch_until


def test_lucas_lehmer_outlives_two_providers_and_the_server(make_grid):
    grid = make_grid(lease_seconds=4)
    first = grid.provider("first", "--grace-seconds", 60)
    parameters = {"p": 22679, "steps": 10_000}
    handle = grid.client().submit(
        PausingLucasLehmer, parameters, checkpoint_interval=0, max_retries=0
    )
    witness = Witness(handle)

    second = grid.provider("second")
    host_at(first, 1)
    assert first.terminate() == 0

    witness.await_progress(4000)
    second.kill()
    third = grid.provider("third")

    witness.await_progress(6000)
    grid.server.kill()
    open_gate(third, 3)
    host_at(third, 4)  # It has computed on alone.
    grid.start_server()
    witness.await_progress(8000)
    open_gate(third, 4)

    assert handle.result()["residue"] == lucas_lehmer.RESIDUES_22679[10_000] == "31E33974FE4AB5F8"
    assert story(handle) == [
        ("first", 0, "stopped"),
        ("second", 2000, "lost"),
        ("third", 3999, "completed"),
    ]
    witness.assert_it_only_went_forward()


def test_nas_ep_class_s_verifies_across_two_providers(client):
    eventually(lambda: not any(provider.running for provider in client.providers()))
    job = client.map(nas_ep.NasEP, nas_ep.shards("S"))
    sums = nas_ep.combine(job.results())
    assert sums.accepted == 13176389
    assert nas_ep.verify("S", sums)
    assert job.counters() == {"pairs": 2**24}
    assert {each.provider for task in job.tasks for each in task.history()} == {"left", "right"}


def test_a_shutdown_that_signals_every_process_is_an_eviction(grid):
    laptop = grid.provider("laptop")
    handle = grid.client().submit(Stages, {"stages": 2}, max_retries=0)
    host_at(laptop, 1).terminate()
    open_gate(laptop, 1)
    host_at(laptop, 2).terminate()
    assert laptop.terminate() == 0
    assert story(handle) == [("laptop", 0, "stopped")]
    assert not list(spool_of(laptop).iterdir())

    laptop.start()
    assert handle.result()["from"] == 2


def test_a_provider_that_leaves_while_the_server_is_away_goes_on_when_both_are_back(grid):
    laptop = grid.provider("laptop")
    handle = grid.client().submit(Stages, {"stages": 2})
    watch_until(handle, lambda status: status.progress == 1)
    assert grid.server.terminate() == 0
    open_gate(laptop, 1)
    host_at(laptop, 2)
    assert laptop.terminate() == 0

    grid.start_server()
    laptop.start()
    assert handle.result()["from"] == 2
    assert story(handle) == [("laptop", 0, "completed")]
    assert handle.logs() == "from 0\nfrom 2\n"
