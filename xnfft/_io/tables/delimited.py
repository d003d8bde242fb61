"""Finding the separator, the header and the decimal mark of a text table."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from xnfft._errors import InputError, warn
from xnfft._io.tables.names import known_unit
from xnfft._io.tables.table import MISSING, Table
from xnfft._io.text import line_error, shown

_BLANKS = " "
_SEPARATORS = ("\t", ";", "|", ",", _BLANKS)
_NUMERIC = re.compile(r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?|nan|inf)", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//)")
_FILLER = ' \t\f,;|"-=_*+'
# A word, with the brackets that follow it.
_HEADER_WORD = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)|/\s+\S+)|[^\s\[(])*|\S+')
_SAMPLE, _LONGEST_PREAMBLE = 200, 2000


def parse_table(lines: list[str], is_name: Callable[[str], bool], decimal: str | None = None) -> Table:
    """``is_name`` tells the cells that mark a header."""
    numbers = [number for number, line in enumerate(lines, 1) if line.strip(_FILLER)]
    rows = [lines[number - 1] for number in numbers]
    sample = [row for row in rows[-_SAMPLE:] if not _COMMENT.match(row)]
    separator = _separator(sample)
    shapes = Counter((len(cells), _numeric(cells)) for cells in (_split(row, separator) for row in sample))
    width, numeric = max(shapes, key=lambda shape: shapes[shape] * shape[1], default=(0, 0))
    if not numeric and rows and sum(map(is_name, re.split(r"[,;\t]", rows[-1]))) > 1:
        raise line_error(numbers[-1], "the table has a header but no rows.")
    if not numeric or width < 2:
        raise InputError("No table of numbers, and no other known format, was found. If it is one, pass format=.")

    names, header, start = _header(rows[:_LONGEST_PREAMBLE], separator, width, numeric, is_name)
    stop = len(rows)
    while stop > start and not _is_row(rows[stop - 1], separator, width):
        stop -= 1
    for index in range(stop, len(rows)):
        if not _COMMENT.match(rows[index]):
            warn(f"Line {numbers[index]}, {shown(rows[index])}, holds no numbers and was skipped.")
    repeated = rows[header] if names else None
    kept = [
        index
        for index, row in enumerate(rows[start:stop], start)
        if row != repeated and (row[0] in "0123456789-" or not _COMMENT.match(row))
    ]
    for index in sorted(set(range(start, stop)) - set(kept)) if len(kept) < stop - start else ():
        cells = _header_cells(rows[index], separator, width)
        if rows[index] != repeated and len(cells) == len(names) and all(map(is_name, cells)):
            raise line_error(numbers[index], "another header begins here. Save each table as a file of its own.")
    body, places = [rows[i] for i in kept], np.array(numbers)[kept]
    if not body:
        raise line_error(numbers[-1], "the table has a header but no rows.")
    width = len(names) or width
    _even_out(body, places, separator, width)
    names += [f"column {index + 1}" for index in range(len(names), width)]
    decimal = decimal or _decimal_mark(body, places, separator)
    frame = pd.read_csv(
        io.BytesIO("\n".join(body).encode()),
        sep=r"\s+" if separator == _BLANKS else separator,
        header=None,
        names=range(width),
        index_col=False,
        decimal=decimal,
        skipinitialspace=True,
        na_values=MISSING,
        keep_default_na=False,
        low_memory=False,
    )
    return Table(names, [frame[index].to_numpy() for index in range(width)], places, rows[:header], decimal)


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == _BLANKS else [cell.strip() for cell in line.split(separator)]
    line = " ".join(line.split()) if separator == _BLANKS else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _numeric(cells: list[str]) -> int:
    return sum(1 for cell in cells if _NUMERIC.fullmatch(cell))


def _is_row(line: str, separator: str, width: int) -> bool:
    """Whether a line at the edge of the data belongs to it, damaged or not."""
    cells = _split(line, separator)
    is_full = separator != _BLANKS and sum(map(bool, cells)) == width
    return not _COMMENT.match(line) and (is_full or _numeric(cells) > 0)


def _separator(sample: list[str]) -> str:
    """The one that gives the most numbers, then the least text."""

    def merit(separator: str) -> tuple[int, int, bool]:
        rows = [cells for line in sample if _numeric(cells := _split(line, separator)) > 1]
        numeric = sum(map(_numeric, rows))
        return numeric, numeric - sum(1 for cells in rows for cell in cells if cell), len(set(map(len, rows))) == 1

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(merits, key=lambda separator: merits[separator])
    # Text such as "Point 1" gives blanks a number more than the true separator has.
    if best == _BLANKS and merits[best][1] < 0:
        return next((mark for mark in _SEPARATORS if merits[mark][0] > merits[best][0] / 2), best)
    return best


def _header_cells(line: str, separator: str, width: int) -> list[str]:
    line = re.sub(r"^\s*(#|%|!|//)+ *(?=[^,;\t])", "", line)
    if separator != _BLANKS and len(cells := _split(line, separator)) > 1:
        return cells
    words = [word.strip('",') for word in _HEADER_WORD.findall(line)]
    ways = [words, re.split(r"\s*\t\s*|\s{2,}", line.strip()), _split(line, ",")]
    return next((cells for cells in ways if len(cells) == width), words)


def _header(
    rows: list[str], separator: str, width: int, numeric: int, is_name: Callable[[str], bool]
) -> tuple[list[str], int, int]:
    """The column names, if any, the index of their row, and that of the first row of data."""
    best, header, start = (False, 0), None, None
    for index, row in enumerate(rows):
        cells = _header_cells(row, separator, width)
        known = sum(1 for cell in cells if not _NUMERIC.fullmatch(cell) and is_name(cell))
        count = 0 if _COMMENT.match(row) else _numeric(_split(row, separator))
        if known < 2 and count >= min(2, numeric) and (2 * count > numeric or len(cells) == width):
            start = index if start is None else start
            if best[1] >= 2:
                break
        elif (known >= 2 or start is None) and (known >= 2 or len(cells) == width):
            merit = (known >= 2 and len(cells) >= width, known if known >= 2 else 0)
            if merit >= best:
                best, header, start = merit, index, None
    start = len(rows) if start is None else start
    if header is None:
        # With no header to mark the start, a line of nothing but numbers is a row, however short.
        while start and _numeric(cells := _split(rows[start - 1], separator)) == len(cells):
            start -= 1
        return [], start, start
    names = _header_cells(rows[header], separator, width)
    for index in range(header + 1, start):
        cells = _header_cells(rows[index], separator, len(names))
        units = [cell.strip("[]() ") for cell in cells]
        least = 1 if sum(bool(unit.strip("-")) for unit in units) == 1 else 2
        if len(units) == len(names) and sum(known_unit(unit) is not None for unit in units) >= least:
            names = [f"{name} [{unit}]" if unit.strip("-") else name for name, unit in zip(names, units, strict=True)]
        elif _is_row(rows[index], separator, len(names)):
            return names, header, index
    while names and not names[-1] and len(names) > width:
        names.pop()
    return names, header, start


def _even_out(body: list[str], places: np.ndarray, separator: str, width: int) -> None:
    """Check that every row has the header's width, and trim separators that trail it."""
    for index, row in enumerate(body):
        if (len(row.split()) if separator == _BLANKS else row.count(separator) + 1) == width and '"' not in row:
            continue
        if row.count('"') % 2:
            raise line_error(places[index], f"a quotation mark is not closed in {shown(row)}.")
        cells = _split(row, separator)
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
        for i in rows[:: len(rows) // _SAMPLE + 1]
        for cell in _split(body[i], separator)
        if "," in cell and _NUMERIC.fullmatch(cell)
    ]
    sample = body[:: len(body) // _SAMPLE + 1]
    points = sum("." in cell for row in sample for cell in _split(row, separator) if _NUMERIC.fullmatch(cell))
    if len(commas) <= points:
        return "."
    if all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in commas):
        row, cell = commas[0]
        cause = f"the comma in {cell!r} may mark decimals or thousands. Pass decimal=',', or remove the commas."
        raise line_error(places[row], cause)
    return ","
