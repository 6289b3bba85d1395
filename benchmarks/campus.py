"""A simulated campus of idle desktops: with migration, with local checkpoints, and with neither.

    python benchmarks/campus.py [--plot docs/images/campus.svg]

All three run the same job on the same trace. docs/campus.md has the assumptions and defines the
measures. The exit code says whether the target was met.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

from campus_run import Arm, Campus, Result
from matplotlib import rc_context
from matplotlib.figure import Figure

TARGET = 0.95

_PARTS = {
    "useful": ("Useful", "#0072b2"),
    "lost": ("Lost at departures", "#d55e00"),
    "duplicated": ("Duplicated by backups", "#cc79a7"),
    "overhead": ("Start-up and checkpoints", "#e69f00"),
    "waiting": ("Waiting for a task", "#999999"),
}


def share(result: Result, part: str) -> float:
    return float(getattr(result.ledger, part) / result.ledger.donated)


def print_table(results: dict[Arm, Result]) -> None:
    def row(label: str, cell: Callable[[Result], str]) -> None:
        print(f"{label:36}" + "".join(f"{cell(each):>19}" for each in results.values()))

    print(f"{'Simulation':36}" + "".join(f"{arm.value:>19}" for arm in results))
    row("Donated, desktop-hours", lambda each: f"{each.ledger.donated / 3600:,.0f}")
    for part, (label, _) in _PARTS.items():
        row(f"  {label}", lambda each, part=part: f"{share(each, part):z.1%}")
    row("Useful, of all idle time to the end", lambda e: f"{e.ledger.useful / e.ledger.idle:.1%}")
    row("95% of tasks done", lambda e: f"{e.finish_hours[len(e.finish_hours) * 95 // 100]:.1f} h")
    row("Job done", lambda each: f"{each.finish_hours[-1]:.1f} h")


def plot(results: dict[Arm, Result], desktops: int, path: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle(f"Simulation, not measurement: one job on {desktops:,} campus desktops")
    shares, progress = figure.subplots(1, 2)
    names, left = [arm.value.replace(" ", "\n") for arm in results], [0.0] * len(results)
    for part, (label, color) in _PARTS.items():
        widths = [100 * share(each, part) for each in results.values()]
        bars = shares.barh(names, widths, left=left, label=label, color=color)
        if part == "useful":
            shares.bar_label(bars, fmt="%.1f%%", label_type="center", color="white")
        left = [a + b for a, b in zip(left, widths, strict=True)]
    shares.axvline(100 * TARGET, color="black", linestyle=":", label=f"Target, {TARGET:.0%}")
    shares.set(xlabel="Share of donated time (%)", xlim=(0, 100))
    shares.invert_yaxis()
    shares.legend(ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False)
    for (arm, result), style in zip(results.items(), ("-", "--", ":"), strict=True):
        hours = result.finish_hours
        done = [step / 2 for step in range(201)]
        times = [hours[round(each / 100 * (len(hours) - 1))] for each in done]
        label = f"{arm.value}: {hours[-1]:.0f} h"
        progress.plot(times, done, f"k{style}o", markevery=[-1], label=label)
    progress.set(xlabel="Hours from Monday 09:00", ylabel="Tasks done (%)", xlim=0, ylim=0)
    progress.legend(title="Job done", loc="lower right", frameon=False)
    # Text stays text, and the same results give the same file.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "campus"}):
        figure.savefig(path, format="svg", metadata={"Date": None, "Creator": None})


def main() -> bool:
    parser = argparse.ArgumentParser(description="Simulate one job on a campus of idle desktops.")
    parser.add_argument("--desktops", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", type=Path, metavar="SVG", help="where to write the plot")
    arguments = parser.parse_args()
    if arguments.desktops < 1:
        parser.error("--desktops must be at least 1")
    if arguments.plot and not arguments.plot.parent.is_dir():
        parser.error(f"there is no folder {arguments.plot.parent} for the plot; make it first")
    results = {arm: Campus(arm, arguments.desktops, arguments.seed).finish_job() for arm in Arm}
    print_table(results)
    if arguments.plot:
        plot(results, arguments.desktops, arguments.plot)
    useful = share(results[Arm.MIGRATION], "useful")
    print(f"Useful with migration: {useful:.1%} (target: at least {TARGET:.0%})")
    return useful >= TARGET


if __name__ == "__main__":
    sys.exit(not main())
