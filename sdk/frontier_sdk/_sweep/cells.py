"""One cell as the value that its setter takes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from frontier_sdk._sweep import tagged
from frontier_sdk._sweep.decoding import check_decoded
from frontier_sdk._sweep.files import Files
from frontier_sdk._sweep.numerals import MAX_DIGITS, Numerals, check_unrounded
from frontier_sdk._sweep.signature import Parameter

_TRUTHS = {"true": True, "false": False}
_LOOSE_TRUTHS = {
    **dict.fromkeys(("1", "yes", "y", "t", "on", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("0", "no", "n", "f", "off", "falsch", "faux", "falso"), False),
}
_NOT_FINITE = re.compile(r"nan|[+-]?inf(inity)?")
_CODE = re.compile(r"0\d+")


class Cells:
    def __init__(self, files: Files, folder: Path, numerals: Numerals) -> None:
        """Relative paths start at `folder`."""
        self._files = files
        self._folder = folder
        self.numerals = numerals

    def from_text(self, parameter: Parameter, text: str) -> Any:
        """The first reading that the setter accepts. Text itself comes last."""
        check_decoded(text)
        for value in self._readings(parameter, text):
            if parameter.accepts(value):
                return value
        shown = repr(text[:60]) if text else "An empty value"
        example = ' Lists and maps are JSON: [1, "a"].' * (
            parameter.accepts([]) or parameter.accepts({})
        )
        raise ValueError(f"{shown} does not fit {parameter.written}. Correct it.{example}")

    def from_json(self, parameter: Parameter, parsed: Any) -> Any:
        """JSON has types of its own, which stand wherever the setter accepts them."""
        value = tagged.untag(parsed, self._element)
        if type(value) is int and parameter.takes_reals and not parameter.takes_integers:
            return self.from_text(parameter, str(value))
        if parameter.accepts(value):
            return value
        if isinstance(value, str):
            return self.from_text(parameter, value.strip())
        if type(value) is float and value.is_integer() and abs(value) < 2**53:
            value = int(value)
        for reading in (value, *self._as_array(parameter, value)):
            if parameter.accepts(reading):
                return reading
        if type(value) is int and value in (0, 1) and parameter.accepts(bool(value)):
            return bool(value)
        raise ValueError(f"{tagged.glimpse(parsed)} does not fit {parameter.written}. Correct it.")

    def _readings(self, parameter: Parameter, text: str) -> Iterator[Any]:
        bare = text.strip()
        word = bare.lower()
        only_typed = not parameter.takes_text
        if word in _TRUTHS:
            yield _TRUTHS[word]
        # Where either would do, 007 is a code and not a number.
        if only_typed or (parameter.takes_numbers and not _CODE.fullmatch(bare)):
            if (number := self.numerals.read(parameter, bare)) is not None:
                yield from _numbers(parameter, number, bare)
            if _NOT_FINITE.fullmatch(word):
                yield float(word)
        if only_typed and word in _LOOSE_TRUTHS:
            yield _LOOSE_TRUTHS[word]
        if bare.startswith(("[", "{", '"')):
            yield from self._structures(parameter, bare)
        if word == "null" and parameter.takes_numbers:
            yield None
        yield text
        if word in ("", "null", "none"):
            yield None
        if parameter.takes_elements and bare:
            yield self._element(bare)
        yield text.encode()

    def _structures(self, parameter: Parameter, text: str) -> Iterator[Any]:
        is_loose = parameter.takes_numbers or parameter.takes_elements or parameter.accepts([])
        if parameter.takes_text and not (is_loose or parameter.accepts({})):
            return
        try:
            parsed = tagged.parse(text)
        except ValueError:
            return
        if isinstance(parsed, str) and not (parameter.takes_text and parameter.takes_numbers):
            return
        value = tagged.untag(parsed, self._element)
        yield value
        yield from self._as_array(parameter, value)

    def _as_array(self, parameter: Parameter, value: Any) -> Iterator[Any]:
        if isinstance(value, list) and not parameter.accepts([]):
            yield from tagged.arrays_of(value)

    def _element(self, path: str) -> Any:
        return self._files.element(self._folder / Path(path).expanduser())


def _numbers(parameter: Parameter, number: Decimal, text: str) -> Iterator[int | float]:
    is_whole = number == number.to_integral_value() and number.adjusted() < MAX_DIGITS
    is_plain = number.as_tuple().exponent == 0 and "e" not in text.lower()
    if is_whole and is_plain and parameter.takes_integers:
        yield int(number)
    if parameter.takes_reals:
        if math.isinf(real := float(number)) or (number and not real):
            raise ValueError(f"{text[:60]!r} is out of the range of a real. Correct it.")
        if is_plain and int(real) != number:
            raise ValueError(f"A real cannot hold {text[:60]!r} exactly. Add .0 to round it.")
    yield float(number)
    if is_whole:
        check_unrounded(text)
        yield int(number)
