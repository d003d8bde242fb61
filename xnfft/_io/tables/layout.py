"""Which lines of a text are a table's header, which are its rows, and which are notes."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xnfft._io.tables.cells import (
    BLANKS,
    FILLER,
    NUMERIC,
    SAMPLE_ROWS,
    count_numbers,
    find_separator,
    header_cells,
    is_all_numbers,
    is_note,
    is_row,
    split,
)
from xnfft._io.tables.names import known_unit
from xnfft._io.text import line_error, shown
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array

_LONE_NUMBER = re.compile(r'[\s,;|]"?[-+]?\d[\d.]*([eE][-+]?\d+)?"?([\s,;|]|$)')
_LONGEST_PREAMBLE = 2000


@dataclass(frozen=True)
class Layout:
    """``names`` is empty if there is no header. ``places`` are the line numbers of the ``body``."""

    separator: str
    width: int
    names: list[str]
    body: list[str]
    places: Array
    preamble: list[str]
    notes: list[tuple[int, str]]
    header_line: int


def section_starts(lines: list[str], is_name: Callable[[str], bool]) -> list[int]:
    """Where each table begins, with its captions. A table begins with a header that follows another's rows."""
    starts = [0]
    headers: list[int] = []
    for index, line in enumerate(lines):
        if line.lstrip(' \t"')[:1] in "0123456789-+." or _LONE_NUMBER.search(line):
            continue
        below = (row for row in lines[index + 1 : index + 8] if not is_note(row))
        row = next((row for row in below if count_numbers(split(row, find_separator([row]))) > 1), None)
        if row is None:
            continue
        separator = find_separator([row])
        width = len(split(row.rstrip(separator), separator))
        cells = header_cells(line, separator, width)
        if len(cells) < width or any(cells[width + 1 :]) or sum(map(is_name, cells)) < 2:
            continue
        if is_note(line) and sum(map(is_name, cells)) <= width / 2:
            continue
        start = index
        while headers and start > headers[-1] and not _has_values(lines[start - 1], separator):
            start -= 1
        if headers and start > headers[-1]:
            starts.append(start)
        headers.append(index)
    return starts


def _has_values(line: str, separator: str) -> bool:
    return not is_note(line) and count_numbers(split(line, separator)) > 1


def find_layout(lines: list[str], is_name: Callable[[str], bool], skipped: int) -> Layout:
    numbers = [number for number, line in enumerate(lines, skipped + 1) if line.strip(FILLER)]
    rows = [lines[number - skipped - 1] for number in numbers]
    separator, width, numeric = _shape(rows, numbers, is_name)
    names, header, start = _header(rows[:_LONGEST_PREAMBLE], separator, width, numeric, is_name)
    above = [n for n, row in zip(numbers[:header], rows, strict=False) if is_all_numbers(row, separator)]
    if len(above) > 1:
        warn(f"Lines {above[0]} to {above[-1]} hold rows of numbers above the header, which are left out.")
    stop = _end(rows, numbers, start, separator, width)
    repeated = rows[header] if names else None
    kept = [
        index
        for index, row in enumerate(rows[start:stop], start)
        if row != repeated and (row[0] in "0123456789-" or not is_note(row))
    ]
    between = sorted(set(range(start, stop)) - set(kept)) if len(kept) < stop - start else []
    for index in between:
        cells = header_cells(rows[index], separator, width)
        if rows[index] != repeated and len(cells) == len(names) and all(map(is_name, cells)):
            raise line_error(numbers[index], "another header begins here. Save each table as a file of its own.")
    if not kept:
        raise line_error(numbers[-1], "the table has a header but no rows.")
    notes = [(numbers[index], rows[index]) for index in [*range(header), *between] if rows[index] != repeated]
    notes[header:header] = [(numbers[index], rows[index]) for index in range(header + 1, start)]
    body, places = [rows[index] for index in kept], np.array(numbers)[kept]
    return Layout(separator, len(names) or width, names, body, places, rows[:header], notes, numbers[header])


def _shape(rows: list[str], numbers: list[int], is_name: Callable[[str], bool]) -> tuple[str, int, int]:
    """The separator, and how many cells and how many numbers a usual row has."""
    sample = [row for row in rows[-SAMPLE_ROWS:] if not is_note(row)]
    separator = find_separator(sample)
    if separator == BLANKS and _has_tabbed_header(rows, sample, is_name):
        separator = "\t"
    shapes = Counter((len(cells), count_numbers(cells)) for cells in (split(row, separator) for row in sample))
    width, numeric = max(shapes, key=lambda shape: shapes[shape] * shape[1], default=(0, 0))
    if not numeric and rows and sum(map(is_name, re.split(r"[,;\t]", rows[-1]))) > 1:
        raise line_error(numbers[-1], "the table has a header but no rows.")
    if not numeric or (width < 2 and 2 * shapes[width, numeric] < len(sample)):
        raise InputError("No table of numbers, and no other known format, was found. If it is one, pass format=.")
    return separator, width, numeric


def _has_tabbed_header(rows: list[str], sample: list[str], is_name: Callable[[str], bool]) -> bool:
    """Whether tabs give a header and the rows one width, so that a blank among digits lies within a cell."""
    widths = Counter(row.count("\t") for row in sample if _has_values(row, BLANKS))
    tabs = max(widths, key=lambda count: widths[count], default=0)
    for row in rows[:_LONGEST_PREAMBLE] if tabs else ():
        if row.count("\t") == tabs and (named := sum(map(is_name, split(row, "\t")))) > 1:
            return named >= sum(map(is_name, header_cells(row, BLANKS, 0)))
    return False


def _end(rows: list[str], numbers: list[int], start: int, separator: str, width: int) -> int:
    """The index after the last row."""
    stop = len(rows)
    while stop > start and not is_row(rows[stop - 1], separator, width):
        stop -= 1
    for index in range(stop, len(rows)):
        if not is_note(rows[index]):
            warn(f"Line {numbers[index]}, {shown(rows[index])}, holds no numbers and was skipped.")
    return stop


def _header(
    rows: list[str], separator: str, width: int, numeric: int, is_name: Callable[[str], bool]
) -> tuple[list[str], int, int]:
    """The column names, if any, the index of their row, and that of the first row of data."""
    best, header, start = (False, 0), None, None
    for index, row in enumerate(rows):
        cells = header_cells(row, separator, width)
        known = sum(1 for cell in cells if not NUMERIC.fullmatch(cell) and is_name(cell))
        count = 0 if is_note(row) else count_numbers(split(row, separator))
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
        while start and count_numbers(cells := split(rows[start - 1], separator)) == len(cells):
            start -= 1
        return [], start, start
    names = header_cells(rows[header], separator, width)
    for index in range(header + 1, start):
        cells = header_cells(rows[index], separator, len(names))
        units = [cell.strip("[]() ") for cell in cells]
        least = 1 if sum(bool(unit.strip("-")) for unit in units) == 1 else 2
        if len(units) == len(names) and sum(known_unit(unit) is not None for unit in units) >= least:
            names = [f"{name} [{unit}]" if unit.strip("-") else name for name, unit in zip(names, units, strict=True)]
        elif is_row(rows[index], separator, len(names)):
            return names, header, index
    while names and not names[-1] and len(names) > width:
        names.pop()
    return names, header, start
