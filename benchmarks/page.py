"""The parts of docs/performance.md that are measured."""

import os
import platform
import re
from pathlib import Path

import psutil
from matplotlib import rc_context
from matplotlib.figure import Figure as Plot

DOCS = Path(__file__).parents[1] / "docs"


def cells(figure):
    show = figure.form.format
    target = f"at least {show(figure.least)}" if figure.least is not None else ""
    target = f"at most {show(figure.most)}" if figure.most is not None else target
    value = show(figure.value)
    return figure.what, figure.measured, value if figure.met else f"**{value}, missed**", target


def write(figures):
    targets = [each for each in figures if not each.contenders]
    compared = [each for each in figures if each.contenders]
    page = DOCS / "performance.md"
    text = page.read_text()
    for name, content in {
        "hardware": _hardware(),
        "targets": _table(("Measure", "Measured", "Result", "Target"), map(cells, targets)),
        "peers": _peers_table(compared),
    }.items():
        begin, end = f"<!-- {name} -->\n", f"\n<!-- end of {name} -->"
        text = text[: text.index(begin)] + begin + content + text[text.index(end) :]
    page.write_text(text)
    _plot(compared, DOCS / "images" / "peers.svg")


def _hardware():
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    model = named[1] if named else platform.machine()
    return (
        f"The figures are from {os.cpu_count()} cores of {model}"
        f" with {psutil.virtual_memory().total / 2**30:.0f} GiB, Linux"
        f" {platform.release().partition('-')[0]} and Python {platform.python_version()}."
    )


def _table(heads, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in (heads, ["---"] * len(heads), *rows))


def _peers_table(compared):
    """The best of each column is in bold. The pool has no network, and does not compete."""

    def cell(figure, name):
        shown = figure.form.format(figure.contenders[name])
        return f"**{shown}**" if figure.contenders[name] == figure.value else shown

    rows = [[name, *(cell(each, name) for each in compared)] for name in compared[0].contenders]
    return _table(["", *(each.what for each in compared)], rows)


def _plot(compared, path):
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "frontier", "font.size": 9}):
        plot = Plot(figsize=(11, 2.4), layout="constrained")
        for axes, figure in zip(
            plot.subplots(1, len(compared), sharey=True), compared, strict=True
        ):
            shown = {k: v for k, v in reversed(figure.contenders.items()) if "Pool" not in k}
            colours = ["#1f6feb" if "Frontier" in name else "#9aa4af" for name in shown]
            bars = axes.barh(list(shown), list(shown.values()), color=colours)
            axes.bar_label(bars, map(figure.form.format, shown.values()), padding=3)
            axes.set(title=f"{figure.what}\n({figure.measured})", xticks=[])
            axes.title.set_fontsize(9)
            axes.margins(x=0.3)
            axes.spines[["top", "right", "bottom"]].set_visible(False)
        plot.savefig(path, metadata={"Date": None, "Creator": None})
