"""Finding the separator, the header and the decimal mark of a text table."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from xnfft._io.tables.names import known_unit
from xnfft._io.tables.table import MISSING, Table
from xnfft._io.text import line_error, shown, to_float
from xnfft._util.errors import InputError, warn
from xnfft._util.units import factor

_BLANKS = " "
_SEPARATORS = ("\t", ";", "|", ",", _BLANKS)
_REAL = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?|nan|inf)"
_NUMERIC = re.compile(rf"[-+]?{_REAL}|\(?(?:[-+]?{_REAL} ?[-+] ?)?[-+]?{_REAL} ?[ij]\)?", re.IGNORECASE)
_WITH_UNIT = re.compile(rf"([-+]?{_REAL})\s*([^\d\s.,:+-].*)", re.IGNORECASE)
# Such as "Frequency = 10 GHz" between two blocks of rows.
_CAPTION = re.compile(r"[^\W\d][^\d:=,;\t]*[:=]\s*[^\s,;]+(,\d+)?( ?[^\s\d,;]+)?[\s,;]*|(?i:begin \S+|end)[\s,;]*")
_ONE_CELL = re.compile(r'"([^"]+)"[,;]*|([^",;]+)[,;]+')
_LONE_NUMBER = re.compile(r'[\s,;|]"?[-+]?\d[\d.]*([eE][-+]?\d+)?"?([\s,;|]|$)')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])\s*"(?:[^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'((?:[^"]|"")*)"\s*(?:[,;\t|]|$)')
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//)")
_FILLER = ' \t\f,;|"-=_*+'
# A word, with the brackets that follow it.
_HEADER_WORD = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)|/\s+\S+)|[^\s\[(])*|\S+')
_SAMPLE, _LONGEST_PREAMBLE, _LONGEST_CELL = 200, 2000, 50


def with_quotes_closed(lines: list[str]) -> list[str]:
    """The lines, with a quoted cell that holds line breaks gathered on its first line."""
    lines = _unwrapped(lines)
    for index in [index for index, line in enumerate(lines) if '"' in line]:
        while lines[index].count('"') % 2 and _OPEN_QUOTE.search(lines[index]) and not _COMMENT.match(lines[index]):
            rest = lines[index + 1 : index + _LONGEST_CELL]
            end = next((n for n, line in enumerate(rest) if '"' in line.replace('""', "")), None)
            closing = None if end is None else _CLOSING_QUOTE.match(rest[end])
            # A stray mark must not swallow the rows up to the next one.
            if end is None or not closing or any(map(_looks_like_row, [*rest[:end], closing[1]])):
                break
            lines[index : index + end + 2] = [" ".join([lines[index], *rest[: end + 1]])] + [""] * (end + 1)
    return lines


def _unwrapped(lines: list[str]) -> list[str]:
    """Aligned text as it was before a spreadsheet took each line for one cell, and quoted it or added empty ones."""
    last = [line for line in lines[-_SAMPLE:] if line.strip(_FILLER)][-3:]
    if not last or not all(
        (cell := _ONE_CELL.fullmatch(line)) and len((cell[1] or cell[2]).split()) > 1 for line in last
    ):
        return list(lines)
    return [cell[1] or cell[2] if (cell := _ONE_CELL.fullmatch(line)) else line for line in lines]


def _looks_like_row(text: str) -> bool:
    return _numeric([cell.strip() for cell in re.split(r"[,;\t|]", text)]) > 2


def section_starts(lines: list[str], is_name: Callable[[str], bool]) -> list[int]:
    """Where each table begins, with its captions. A table begins with a header that follows another's rows."""
    starts = [0]
    headers: list[int] = []
    for index, line in enumerate(lines):
        if line.lstrip(' \t"')[:1] in "0123456789-+." or _LONE_NUMBER.search(line):
            continue
        below = (row for row in lines[index + 1 : index + 8] if not _is_note(row))
        row = next((row for row in below if _numeric(_split(row, _separator([row]))) > 1), None)
        if row is None:
            continue
        separator = _separator([row])
        width = len(_split(row.rstrip(separator), separator))
        cells = _header_cells(line, separator, width)
        if len(cells) < width or any(cells[width + 1 :]) or sum(map(is_name, cells)) < 2:
            continue
        if _is_note(line) and sum(map(is_name, cells)) <= width / 2:
            continue
        start = index
        while headers and start > headers[-1] and not _has_values(lines[start - 1], separator):
            start -= 1
        if headers and start > headers[-1]:
            starts.append(start)
        headers.append(index)
    return starts


def _is_note(line: str) -> bool:
    return bool(_COMMENT.match(line) or _CAPTION.fullmatch(line))


def _has_values(line: str, separator: str) -> bool:
    return not _is_note(line) and _numeric(_split(line, separator)) > 1


def parse_table(
    lines: list[str], is_name: Callable[[str], bool], decimal: str | None = None, skipped: int = 0
) -> Table:
    """``is_name`` tells the cells that mark a header. So many lines of the file were ``skipped`` above these."""
    numbers = [number for number, line in enumerate(lines, skipped + 1) if line.strip(_FILLER)]
    rows = [lines[number - skipped - 1] for number in numbers]
    sample = [row for row in rows[-_SAMPLE:] if not _is_note(row)]
    separator = _separator(sample)
    shapes = Counter((len(cells), _numeric(cells)) for cells in (_split(row, separator) for row in sample))
    width, numeric = max(shapes, key=lambda shape: shapes[shape] * shape[1], default=(0, 0))
    if not numeric and rows and sum(map(is_name, re.split(r"[,;\t]", rows[-1]))) > 1:
        raise line_error(numbers[-1], "the table has a header but no rows.")
    if not numeric or (width < 2 and 2 * shapes[width, numeric] < len(sample)):
        raise InputError("No table of numbers, and no other known format, was found. If it is one, pass format=.")

    names, header, start = _header(rows[:_LONGEST_PREAMBLE], separator, width, numeric, is_name)
    above = [n for n, row in zip(numbers[:header], rows, strict=False) if _is_all_numbers(row, separator)]
    if len(above) > 1:
        warn(f"Lines {above[0]} to {above[-1]} hold rows of numbers above the header, which are left out.")
    stop = len(rows)
    while stop > start and not _is_row(rows[stop - 1], separator, width):
        stop -= 1
    for index in range(stop, len(rows)):
        if not _is_note(rows[index]):
            warn(f"Line {numbers[index]}, {shown(rows[index])}, holds no numbers and was skipped.")
    repeated = rows[header] if names else None
    kept = [
        index
        for index, row in enumerate(rows[start:stop], start)
        if row != repeated and (row[0] in "0123456789-" or not _is_note(row))
    ]
    between = sorted(set(range(start, stop)) - set(kept)) if len(kept) < stop - start else []
    for index in between:
        cells = _header_cells(rows[index], separator, width)
        if rows[index] != repeated and len(cells) == len(names) and all(map(is_name, cells)):
            raise line_error(numbers[index], "another header begins here. Save each table as a file of its own.")
    notes = [(numbers[index], rows[index]) for index in [*range(header), *between] if rows[index] != repeated]
    notes[header:header] = [(numbers[index], rows[index]) for index in range(header + 1, start)]
    body, places = [rows[i] for i in kept], np.array(numbers)[kept]
    if not body:
        raise line_error(numbers[-1], "the table has a header but no rows.")
    has_header, width = bool(names), len(names) or width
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
    names, columns = zip(*(_with_cell_units(names[i], frame[i].to_numpy(), decimal) for i in range(width)), strict=True)
    table = Table(list(names), list(columns), places, rows[:header], decimal, notes, numbers[header])
    # Separators that trail the rows of a table with no header make no columns.
    while not has_header and len(table.names) > 1 and table.is_empty(-1):
        table = replace(table, names=table.names[:-1], columns=table.columns[:-1])
    return table


def _with_cell_units(name: str, column: np.ndarray, decimal: str) -> tuple[str, np.ndarray]:
    """A column of cells such as "10 GHz" as numbers, with the unit in its name."""
    if column.dtype.kind != "O" or not _WITH_UNIT.fullmatch(str(column[0]).strip()):
        return name, column
    codes, cells = pd.factorize(column)
    found = [match for cell in cells if (match := _WITH_UNIT.fullmatch(str(cell).strip()))]
    units = [known_unit(match[2]) or "" for match in found]
    scales = [factor(unit, units[0]) if unit else None for unit in units]
    other_mark = "," if decimal == "." else "."
    if len(found) < len(cells) or None in scales or any(other_mark in match[1] for match in found):
        return name, column
    values = [to_float(match[1].replace(",", ".")) * (scale or 1) for match, scale in zip(found, scales, strict=True)]
    return f"{name} [{units[0]}]", np.array([*values, np.nan])[codes]


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == _BLANKS else [cell.strip() for cell in line.split(separator)]
    line = " ".join(line.split()) if separator == _BLANKS else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _numeric(cells: list[str]) -> int:
    others = [cell for cell in cells if not _NUMERIC.fullmatch(cell)]
    # One number with a unit may be a remark, but several make a row.
    with_unit = sum(1 for cell in others if (found := _WITH_UNIT.fullmatch(cell)) and known_unit(found[2]))
    return len(cells) - len(others) + with_unit * (with_unit > 1)


def _is_all_numbers(line: str, separator: str) -> bool:
    cells = [cell for cell in _split(line, separator) if cell]
    return _numeric(cells) == len(cells) > 1


def _is_row(line: str, separator: str, width: int) -> bool:
    """Whether a line at the edge of the data belongs to it, damaged or not."""
    cells = _split(line, separator)
    is_full = separator != _BLANKS and sum(map(bool, cells)) == width
    return not _is_note(line) and (is_full or _numeric(cells) > 0)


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
        count = 0 if _is_note(row) else _numeric(_split(row, separator))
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
        if "," in cell and (_NUMERIC.fullmatch(cell) or _WITH_UNIT.fullmatch(cell))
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
