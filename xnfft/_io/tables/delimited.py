"""The columns of a text table, from its lines."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from xnfft._io.tables.cells import BLANKS, GROUPED, NUMERIC, SAMPLE_ROWS, WITH_UNIT, split, unguarded
from xnfft._io.tables.layout import find_layout
from xnfft._io.tables.names import known_unit
from xnfft._io.tables.table import MISSING, Table
from xnfft._io.text import line_error, shown, to_float
from xnfft._util.units import factor

_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def parse_table(
    lines: list[str], is_name: Callable[[str], bool], decimal: str | None = None, skipped: int = 0
) -> Table:
    """``is_name`` tells the cells that mark a header. So many lines of the file were ``skipped`` above these."""
    layout = find_layout(lines, is_name, skipped)
    _even_out(layout.body, layout.places, layout.separator, layout.width)
    decimal = decimal or _decimal_mark(layout.body, layout.places, layout.separator)
    headers = layout.names or [f"column {index + 1}" for index in range(layout.width)]
    cells = zip(headers, _columns(layout.body, layout.separator, layout.width, decimal), strict=True)
    names, columns = zip(
        *(_with_cell_units(unguarded(name), _ungrouped(_as_written(own), decimal), decimal) for name, own in cells),
        strict=True,
    )
    table = Table(list(names), list(columns), layout.places, layout.preamble, decimal, layout.notes, layout.header_line)
    # Separators that trail the rows of a table with no header make no columns.
    while not layout.names and len(table.names) > 1 and table.is_empty(-1):
        table = replace(table, names=table.names[:-1], columns=table.columns[:-1])
    return table


def _columns(body: list[str], separator: str, width: int, decimal: str) -> list[np.ndarray]:
    frame = pd.read_csv(
        io.BytesIO("\n".join(body).encode()),
        sep=r"\s+" if separator == BLANKS else separator,
        header=None,
        names=range(width),
        index_col=False,
        decimal=decimal,
        skipinitialspace=True,
        na_values=MISSING,
        keep_default_na=False,
        low_memory=False,
    )
    return [frame[index].to_numpy() for index in range(width)]


def _as_written(column: np.ndarray) -> np.ndarray:
    """Text without the apostrophes that keep a spreadsheet from running parts of it."""
    if column.dtype.kind != "O":
        return column
    codes, cells = pd.factorize(column)
    return np.array([*(unguarded(cell) if isinstance(cell, str) else cell for cell in cells), np.nan], object)[codes]


def _ungrouped(column: np.ndarray, decimal: str) -> np.ndarray:
    """A column with cells such as "2 450,5" as numbers, if all its cells are numbers then."""
    if column.dtype.kind != "O" or not NUMERIC.fullmatch(str(column[pd.notna(column).argmax()]).strip()):
        return column
    codes, cells = pd.factorize(column)
    texts = [str(cell).strip() for cell in cells]
    bare = [re.sub(r"[ '’]", "", text) if GROUPED.fullmatch(text) else text for text in texts]
    if bare == texts:
        return column
    if not any(("," if decimal == "." else ".") in text for text in bare):
        with suppress(ValueError):
            return np.array([*(to_float(text.replace(",", ".")) for text in bare), np.nan])[codes]
    # The error is then about the cell that is no number.
    return np.array([*bare, np.nan], dtype=object)[codes]


def _with_cell_units(name: str, column: np.ndarray, decimal: str) -> tuple[str, np.ndarray]:
    """A column of cells such as "10 GHz" as numbers, with the unit in its name."""
    if column.dtype.kind != "O" or not WITH_UNIT.fullmatch(str(column[0]).strip()):
        return name, column
    codes, cells = pd.factorize(column)
    found = [match for cell in cells if (match := WITH_UNIT.fullmatch(str(cell).strip()))]
    units = [known_unit(match[2]) or "" for match in found]
    scales = [factor(unit, units[0]) if unit else None for unit in units]
    other_mark = "," if decimal == "." else "."
    if len(found) < len(cells) or None in scales or any(other_mark in match[1] for match in found):
        return name, column
    values = [to_float(match[1].replace(",", ".")) * (scale or 1) for match, scale in zip(found, scales, strict=True)]
    return f"{name} [{units[0]}]", np.array([*values, np.nan])[codes]


def _even_out(body: list[str], places: np.ndarray, separator: str, width: int) -> None:
    """Check that every row has the header's width, and trim separators that trail it."""
    for index, row in enumerate(body):
        if (len(row.split()) if separator == BLANKS else row.count(separator) + 1) == width and '"' not in row:
            continue
        if row.count('"') % 2:
            raise line_error(places[index], f"a quotation mark is not closed in {shown(row)}.")
        cells = split(row, separator)
        if len(cells) < width or any(cells[width:]):
            cause = (
                "It is cut short, or the header has a name too many"
                if len(cells) < width
                else "A separator or a decimal comma is out of place"
            )
            raise line_error(places[index], f"{len(cells)} values where {width} are expected: {shown(row)}. {cause}.")
        if len(cells) > width:
            body[index] = row.rsplit(separator, len(cells) - width)[0]


def _decimal_mark(body: list[str], places: np.ndarray, separator: str) -> str:
    rows = [i for i, row in enumerate(body) if ('"' if separator == "," else ",") in row]
    commas = [
        (i, cell)
        for i in rows[:: len(rows) // SAMPLE_ROWS + 1]
        for cell in split(body[i], separator)
        if "," in cell and (NUMERIC.fullmatch(cell) or WITH_UNIT.fullmatch(cell))
    ]
    sample = body[:: len(body) // SAMPLE_ROWS + 1]
    points = sum("." in cell for row in sample for cell in split(row, separator) if NUMERIC.fullmatch(cell))
    if len(commas) <= points:
        return "."
    if all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in commas):
        row, cell = commas[0]
        cause = f"the comma in {cell!r} may mark decimals or thousands. Pass decimal=',', or remove the commas."
        raise line_error(places[row], cause)
    return ","
