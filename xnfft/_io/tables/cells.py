"""One line of a text table: its cells, and whether it is a row of numbers or a note."""

import csv
import re

from xnfft._io.tables.names import known_unit

BLANKS = " "
_SEPARATORS = ("\t", ";", "|", ",", BLANKS)
# Thousands that are set apart by a blank or an apostrophe, as in 2 450,5.
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d*)?")
_REAL = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?|nan|inf)"
NUMERIC = re.compile(
    rf"[-+]?{_REAL}|\(?(?:[-+]?{_REAL} ?[-+] ?)?[-+]?{_REAL} ?[ij]\)?|{GROUPED.pattern}", re.IGNORECASE
)
WITH_UNIT = re.compile(rf"([-+]?{_REAL})\s*([^\d\s.,:+-].*)", re.IGNORECASE)
# Such as "Frequency = 10 GHz" between two blocks of rows.
_CAPTION = re.compile(r"[^\W\d][^\d:=,;\t]*[:=]\s*[^\s,;]+(,\d+)?( ?[^\s\d,;]+)?[\s,;]*|(?i:begin \S+|end)[\s,;]*")
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//)")
FILLER = ' \t\f,;|"-=_*+'
# A word, with the brackets that follow it.
_HEADER_WORD = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)|/\s+\S+)|[^\s\[(])*|\S+')
# So many rows show what a table is like.
SAMPLE_ROWS = 200
# What begins a formula in a spreadsheet. The last four are the wide signs of East Asian keyboards.
FORMULA_SIGNS = "=+-@\uff1d\uff0b\uff0d\uff20"
# Where a spreadsheet that splits at other marks than ours would see one begin. It heeds no quotes within its cells.
_INNER_FORMULA = rf"""(?<=[;\t\n]){{}}(?=['"]*[{re.escape(FORMULA_SIGNS)}])"""
_UNGUARDED, _GUARD = (re.compile(_INNER_FORMULA.format(mark)) for mark in ("", "'"))


def guarded(text: str) -> str:
    """With an apostrophe before each formula that follows a semicolon, a tab or a line break."""
    return _UNGUARDED.sub("'", text)


def unguarded(text: str) -> str:
    return _GUARD.sub("", text)


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == BLANKS else [cell.strip() for cell in line.split(separator)]
    line = " ".join(line.split()) if separator == BLANKS else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def header_cells(line: str, separator: str, width: int) -> list[str]:
    line = re.sub(r"^\s*(#|%|!|//)+ *(?=[^,;\t])", "", line)
    if separator != BLANKS and len(cells := split(line, separator)) > 1:
        return cells
    words = [word.strip('",') for word in _HEADER_WORD.findall(line)]
    ways = [words, re.split(r"\s*\t\s*|\s{2,}", line.strip()), split(line, ",")]
    return next((cells for cells in ways if len(cells) == width), words)


def count_numbers(cells: list[str]) -> int:
    others = [cell for cell in cells if not NUMERIC.fullmatch(cell)]
    # One number with a unit may be a remark, but several make a row.
    with_unit = sum(1 for cell in others if (found := WITH_UNIT.fullmatch(cell)) and known_unit(found[2]))
    return len(cells) - len(others) + with_unit * (with_unit > 1)


def is_all_numbers(line: str, separator: str) -> bool:
    cells = [cell for cell in split(line, separator) if cell]
    return count_numbers(cells) == len(cells) > 1


def is_note(line: str) -> bool:
    return bool(COMMENT.match(line) or _CAPTION.fullmatch(line))


def is_row(line: str, separator: str, width: int) -> bool:
    """Whether a line at the edge of the data belongs to it, damaged or not."""
    cells = split(line, separator)
    is_full = separator != BLANKS and sum(map(bool, cells)) == width
    return not is_note(line) and (is_full or count_numbers(cells) > 0)


def find_separator(sample: list[str]) -> str:
    """The one that gives the most numbers, then the least text."""

    def merit(separator: str, least: int) -> tuple[int, int, bool]:
        rows = [cells for line in sample if count_numbers(cells := split(line, separator)) >= least]
        numeric = sum(map(count_numbers, rows))
        return numeric, numeric - sum(1 for cells in rows for cell in cells if cell), len(set(map(len, rows))) == 1

    merits = {separator: merit(separator, 2) for separator in _SEPARATORS}
    if not any(numeric for numeric, _, _ in merits.values()):
        # A date and one reading are a row too.
        merits = {separator: merit(separator, 1) for separator in _SEPARATORS}
    best = max(merits, key=lambda separator: merits[separator])
    # Text such as "Point 1" gives blanks a number more than the true separator has.
    if best == BLANKS and merits[best][1] < 0:
        return next((mark for mark in _SEPARATORS if merits[mark][0] > merits[best][0] / 2), best)
    return best
