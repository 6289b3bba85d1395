"""The Lucas-Lehmer test of 2**p - 1: sequential and exact, so one bad resume changes the answer.

Run it on the grid that FRONTIER_URL names, or else on a local one:

    python examples/lucas_lehmer.py
"""

import os
import sys

from frontier import Task, TaskStoppedException

RESIDUES_22679 = {100: "27F79B322B31FDA9", 1_000: "F602AA618A821226", 10_000: "31E33974FE4AB5F8"}
"""The low 64 bits after so many steps for p = 22679, from the self-test table of Mlucas."""


class LucasLehmer(Task):
    """Repeats s = s**2 - 2 mod 2**p - 1 from s = 4. The modulus is prime if p - 2 steps give 0."""

    p: int
    steps: int | None = None  # The whole test, unless given.

    # What a checkpoint adds.
    step: int = 0
    s: int = 4

    def run(self) -> None:
        p, s = self.p, self.s
        if p < 3:
            raise ValueError(f"the test needs an exponent of at least 3, not p = {p}")
        steps = p - 2 if self.steps is None else self.steps
        if steps < 0:
            raise ValueError(f"steps must be at least 0, not {steps}")
        mersenne = (1 << p) - 1

        for step in range(self.step, steps):
            stopping = self.stop_requested
            if stopping or self.context.should_checkpoint():
                self.context.log_checkpoint({"p": p, "steps": steps, "step": step, "s": s}, step)
            if stopping:
                raise TaskStoppedException
            # 2**p is 1 in this modulus, so adding the high bits to the low ones saves a division.
            s = s * s + mersenne - 2
            s = ((s & mersenne) + (s >> p)) % mersenne
            self.context.report_progress(step + 1, steps)

        results: dict[str, object] = {"p": p, "steps": steps, "residue": f"{s % 2**64:016X}"}
        if steps == p - 2:
            results["is_prime"] = s == 0
        self.context.post_results(results)


def main() -> int:
    from frontier_sdk import Client

    with Client() if os.environ.get("FRONTIER_URL") else Client.local(providers=2) as client:
        partial = client.submit(LucasLehmer, {"p": 22679, "steps": 10_000})
        whole = client.submit(LucasLehmer, {"p": 4423})
        residue, is_prime = partial.result()["residue"], whole.result()["is_prime"]

    print(f"p = 22679 after 10,000 steps: {residue} (published: {RESIDUES_22679[10_000]})")
    print(f"2**4423 - 1 is prime: {is_prime} (published: True)")
    verified = residue == RESIDUES_22679[10_000] and is_prime
    print("verified" if verified else "WRONG")
    return 0 if verified else 1


if __name__ == "__main__":
    sys.exit(main())
