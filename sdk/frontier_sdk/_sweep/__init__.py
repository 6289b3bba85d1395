"""Parameter sets from text: a sweep file as people save it, or `--param` on a command line.

Whatever could mean two things is refused with an `InvalidSpec` that names the place and the mend.
"""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from frontier_sdk._errors import InvalidSpec
from frontier_sdk._sweep import decoding, records, table
from frontier_sdk._sweep.cells import Cells
from frontier_sdk._sweep.files import Files
from frontier_sdk._sweep.numerals import Numerals
from frontier_sdk._sweep.signature import Signature

__all__ = ["Files", "Signature", "Sweep", "read_assignments", "read_sweep"]


class Sweep(NamedTuple):
    parameter_sets: list[dict[str, Any]]
    notes: list[str]
    """What was passed over, for the user to see."""


def read_sweep(
    path: Path,
    signature: Signature,
    files: Files,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    ignored: Collection[str] = (),
) -> Sweep:
    try:
        text = decoding.read_text(path, encoding)
        cells = Cells(files, path.parent, Numerals(decimal))
        if _is_json(path, text):
            sweep = Sweep(records.read(text, signature, cells, ignored), [])
        else:
            sweep = Sweep(*table.read(text, signature, cells, ignored))
        if not sweep.parameter_sets:
            raise ValueError("It has no rows of parameters. Add one for each task.")
    except ValueError as error:
        raise InvalidSpec(f"{path}: {error}") from None
    return sweep


def read_assignments(
    assignments: list[tuple[str, str]], signature: Signature, files: Files
) -> dict[str, Any]:
    cells = Cells(files, Path(), Numerals("point", typed=True))
    try:
        columns = signature.parameters(name for name, _ in assignments)
    except ValueError as error:
        raise InvalidSpec(f"--param: {error}") from None
    parameters = {}
    for parameter, (name, text) in zip(columns, assignments, strict=True):
        try:
            parameters[parameter.name] = cells.from_text(parameter, text)
        except ValueError as error:
            raise InvalidSpec(f"--param {name}: {error}") from None
    return parameters


def _is_json(path: Path, text: str) -> bool:
    suffix = path.suffix.lower()
    if suffix in (".json", ".jsonl", ".ndjson"):
        return True
    return suffix not in (".csv", ".tsv") and text.lstrip().startswith(("[", "{"))
