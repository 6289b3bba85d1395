"""Fuzzes with atheris: `python -m tests.fuzz --seconds N [TARGET...]`, or `make fuzz`."""

import argparse
import hashlib
import importlib.util
import random
import re
import shutil
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

from tests.fuzz import targets
from tests.fuzz.bounds import check_within_bounds
from tests.fuzz.mutation import mutate

_PACKAGES = ["frontier", "frontier_provider", "frontier_sdk"]


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz")
    parser.add_argument("names", nargs="*", metavar="TARGET", help=", ".join(targets.NAMES))
    parser.add_argument("--seconds", type=int, default=30, help="for each target")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run one saved input")
    parser.add_argument("--inside", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.names) - set(targets.NAMES):
        parser.error(f"there is no target {min(unknown)}: choose from {', '.join(targets.NAMES)}")
    if options.seconds < 1:
        parser.error("--seconds must be at least 1")
    if options.replay:
        if len(options.names) != 1 or not options.replay.is_file():
            parser.error("--replay needs a file and one target")
        accepted = check_within_bounds(_warm(options.names[0]), options.replay.read_bytes())
        print("accepted" if accepted else "refused")
        return 0
    if not importlib.util.find_spec("atheris"):
        parser.error("atheris is not installed: run `make fuzz`")
    if options.inside:
        return _fuzz(options.names[0], options.seconds, options.inside)
    passed = [_supervise(name, options.seconds) for name in options.names or targets.NAMES]
    return 0 if all(passed) else 1


def _supervise(name, seconds):
    """In a process of its own, which libFuzzer ends and a finding may crash."""
    folder = Path(tempfile.mkdtemp(prefix=f"fuzz-{name}-"))
    command = [sys.executable, "-m", "tests.fuzz", name, f"--seconds={seconds}", "--inside", folder]
    with open(folder / "log", "wb") as log:
        code = subprocess.run(command, stdout=log, stderr=log).returncode
    counted = re.search(rb"number_of_executed_units: (\d+)", (folder / "log").read_bytes())
    findings = sorted(folder.glob("found-*"))
    print(f"{name}: {int(counted[1]) if counted else 0:,} executions, {len(findings)} findings")
    for path in findings:
        print(f"  python -m tests.fuzz {name} --replay {path}")
    if code or findings:
        print(f"  The log is {folder / 'log'}")
        return False
    shutil.rmtree(folder)
    return True


def _warm(name):
    """What a parser imports on first use is not the cost of an input."""
    target = targets.load(name)
    for seed in target.seeds():
        target.check(seed)
    return target


def _fuzz(name, seconds, folder):
    import atheris

    tempfile.tempdir = str(folder)
    with atheris.instrument_imports(include=_PACKAGES):
        target = _warm(name)
    seeds, corpus = target.seeds(), folder / "corpus"
    corpus.mkdir()
    for number, seed in enumerate(seeds):
        (corpus / str(number)).write_bytes(seed)

    def run(data):
        """Goes on after a finding, and keeps the first input for each place that fails."""
        try:
            check_within_bounds(target, data)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            key = hashlib.sha256(f"{type(error)} {place}".encode()).hexdigest()[:8]
            if not (path := folder / f"found-{key}").exists():
                path.write_bytes(data)
                traceback.print_exc()

    def either_mutator(data, most_bytes, seed):
        chance = random.Random(seed)
        if chance.random() < 0.5:
            return atheris.Mutate(data, most_bytes)
        return mutate(chance, data, seeds, getattr(target, "PACKED_AT", None))[:most_bytes]

    flags = [f"-max_total_time={seconds}", "-timeout=60", "-print_final_stats=1"]
    flags.append(f"-artifact_prefix={folder}/found-")
    atheris.Setup([name, *flags, str(corpus)], run, custom_mutator=either_mutator)
    atheris.Fuzz()


if __name__ == "__main__":
    sys.exit(main())
