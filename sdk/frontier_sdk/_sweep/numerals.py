"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5 and 1.2345E+03.

Most can be read in only one way. `1.234` and `1,234` cannot, and are settled by `--decimal` or by
the numbers around them, or else refused.
"""

from __future__ import annotations

import re
from decimal import Decimal

from frontier_sdk._sweep.signature import Parameter

MAX_DIGITS = 4000

_MARKS = {"point": ".", "comma": ","}
_SPACES = " _'\u2019\xa0\u202f\u2009"
_SPREADSHEET_ROUNDING = re.compile(r"[+-]?\d[.,]\d+E\+(1[1-9]|[2-9]\d)")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other}{_SPACES}])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)(?P<whole>{grouped}|\d*)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?P<exponent>[eE][+-]?\d{{1,4}})?",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Numerals:
    def __init__(self, decimal: str | None, typed: bool = False) -> None:
        """`typed` is for a command line, where 1,234 is as likely a list or a decimal comma."""
        self._mark = _MARKS[decimal] if decimal else None
        self._typed = typed
        self._shown: dict[str, set[str]] = {}
        """For each decimal mark, the columns with a number that can be read only with it."""
        self._groups_thousands = False
        self.point_is_usual = True
        """Where commas part the cells, 1.234 needs no proof that it is a real."""

    def observe(self, parameter: Parameter, text: str) -> None:
        if parameter.takes_numbers and not text.isdigit():
            readings = _readings(text)
            if len(readings) == 1:
                self._shown.setdefault(next(iter(readings)), set()).add(parameter.name)
                self._groups_thousands |= "." in text and "," in text

    def read(self, parameter: Parameter, text: str) -> Decimal | None:
        """None if it is no number."""
        readings = _readings(text)
        if not readings:
            return None
        if self._typed and "," in text:
            if parameter.takes_text or not parameter.takes_numbers:
                return None
            raise ValueError(f"Write {text!r} with a decimal point, and without commas.")
        if self._mark:
            if self._mark not in readings:
                raise ValueError(f"{text!r} does not fit --decimal. Correct one of the two.")
            return readings[self._mark]
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if mark := self._settle(parameter, "." if "." in text else ","):
            return readings[mark]
        raise ValueError(
            f"{text!r} is {readings['.']} with --decimal point, and {readings[',']} with "
            "--decimal comma. Give one of the two."
        )

    def _settle(self, parameter: Parameter, written: str) -> str | None:
        if len(self._shown) == 1:
            ((mark, columns),) = self._shown.items()
            if mark == written:
                return mark if parameter.takes_reals or parameter.name in columns else None
            # Beside 0,5 a real of 1.234 may be a thousand, or a row that someone else typed.
            return mark if self._groups_thousands or not parameter.takes_reals else None
        usual = not self._shown and self.point_is_usual and parameter.takes_reals
        return "." if usual and written == "." else None


def check_unrounded(text: str) -> None:
    if _SPREADSHEET_ROUNDING.fullmatch(text):
        raise ValueError(
            f"{text!r} looks like a long integer that a spreadsheet has rounded. "
            "Write all its digits."
        )


def _readings(text: str) -> dict[str, Decimal]:
    """By decimal mark."""
    readings: dict[str, Decimal] = {}
    if len(text) > MAX_DIGITS:
        return readings
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text.replace("\u2212", "-")):
            if match["gap"] and match["exponent"]:
                continue
            whole = match["whole"].replace(match["gap"] or "_", "") or "0"
            fraction = "" if match["fraction"] is None else f".{match['fraction'] or 0}"
            readings[mark] = Decimal(f"{match['sign']}{whole}{fraction}{match['exponent'] or ''}")
    return readings
