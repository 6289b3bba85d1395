"""Frontier against Ray, Parsl, Dask and a bare process pool, in turn, each in a fresh process."""

import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import relay
from benchmarks.contenders import CONTENDERS
from benchmarks.figure import SHARE, TIMES, Figure

ROUNDS = 3
PEERS = ("ray", "parsl", "dask")
ROOT = Path(__file__).parents[1]
COLUMNS = {
    "no_ops": ("No-op tasks/s", "{:,.0f}", max),
    "round_trip": ("Round trip, ms", "{:.1f}", min),
    "burns": ("10 ms tasks/s", "{:.0f}", max),
    "large": ("1 MB arguments/s", "{:.0f}", max),
}


def one_round(contender):
    python = ROOT / ".venv-peers/bin/python" if contender in PEERS else Path(sys.executable)
    with tempfile.TemporaryDirectory() as home:  # Peers leave tokens and logs behind.
        env = {"HOME": home, "TMPDIR": home, "PYTHONPATH": str(ROOT)}
        env["PATH"] = f"{python.parent}{os.pathsep}{os.environ['PATH']}"
        command = [python, "-m", "benchmarks.contenders", contender]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | env)
    if done.returncode:
        sys.exit(f"{contender} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def measure():
    orders = [random.Random(n).sample(list(CONTENDERS), len(CONTENDERS)) for n in range(ROUNDS)]
    rounds = [{each: one_round(each) for each in order} for order in orders]
    floor = statistics.median(relay.round_trip_ms() for _ in range(ROUNDS))
    names = {each: figures["name"] for each, figures in rounds[0].items()}

    def median(contender, column):
        return statistics.median(each[contender][column] for each in rounds)

    def against(what, ours, theirs, column, form, **target):
        _, show, best = COLUMNS[column]
        rival = best(theirs, key=lambda each: median(each, column))
        a, b = median(ours, column), median(rival, column)
        words = f"{show.format(a)} against {show.format(b)} for {names[rival].split()[0]}"
        return Figure(what, words, a / b, form, **target)

    def compared(column):
        what, show, best = COLUMNS[column]
        everyone = {names[each]: median(each, column) for each in CONTENDERS}
        winner = best(median(each, column) for each in CONTENDERS if each != "pool")
        better = "more is better" if best is max else "less is better"
        return Figure(what, better, winner, show, contenders=everyone)

    quickest = min(median(each, "round_trip") for each in PEERS)
    bare = f"{floor:.1f} against {quickest:.1f}"
    tasks, executor = "frontier_map", "frontier_executor"
    return [
        against("No-op tasks/s through `map`", tasks, PEERS, "no_ops", TIMES, least=5),
        against("The same, an executor's `submit` each", executor, PEERS, "no_ops", TIMES, least=3),
        against("Round trip by executor, ms", executor, PEERS, "round_trip", TIMES, most=1.5),
        against("Round trip by `Client.submit`, ms", tasks, PEERS, "round_trip", TIMES, most=1.5),
        Figure("Round trip of a bare gRPC relay, ms", bare, floor / quickest, TIMES),
        against("10 ms CPU tasks/s", tasks, ["pool"], "burns", SHARE, least=0.9),
        *map(compared, COLUMNS),
    ]
