"""What a benchmark gives."""

from typing import NamedTuple


class Figure(NamedTuple):
    what: str
    measured: str
    """The figures behind `value`, in words."""
    value: float
    form: str
    """How to show the value and its target."""
    least: float | None = None
    most: float | None = None
    contenders: dict[str, float] | None = None
    """For a comparison with peers, each one's figure."""

    @property
    def met(self):
        too_low = self.least is not None and self.value < self.least
        return not (too_low or (self.most is not None and self.value > self.most))


TIMES, SHARE, MEGABYTES, SECONDS = (
    "{:.2f}\N{MULTIPLICATION SIGN}",
    "{:.1%}",
    "{:,.0f} MB",
    "{:.1f} s",
)
