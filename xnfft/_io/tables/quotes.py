"""The quotation marks that a spreadsheet puts round cells with line breaks, and round whole lines."""

import re

from xnfft._io.tables.cells import COMMENT, FILLER, SAMPLE_ROWS, count_numbers, unguarded

_ONE_CELL = re.compile(r'"([^"]+)"[,;]*|([^",;]+)[,;]+')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])\s*"(?:[^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'((?:[^"]|"")*)"\s*(?:[,;\t|]|$)')
_LONGEST_CELL = 50


def with_quotes_closed(lines: list[str]) -> list[str]:
    """The lines, with a quoted cell that holds line breaks gathered on its first line."""
    lines = _unwrapped(lines)
    for index in [index for index, line in enumerate(lines) if '"' in line]:
        while lines[index].count('"') % 2 and _OPEN_QUOTE.search(lines[index]) and not COMMENT.match(lines[index]):
            rest = lines[index + 1 : index + _LONGEST_CELL]
            end = next((n for n, line in enumerate(rest) if '"' in line.replace('""', "")), None)
            closing = None if end is None else _CLOSING_QUOTE.match(rest[end])
            # A stray mark must not swallow the rows up to the next one.
            if end is None or not closing or any(map(_looks_like_row, [*rest[:end], closing[1]])):
                break
            # A guard that follows a line break cannot be told once the break has become a blank.
            parts = [re.sub(r"""^'['"]*.""", lambda start: unguarded(f"\n{start[0]}")[1:], p) for p in rest[: end + 1]]
            lines[index : index + end + 2] = [" ".join([lines[index], *parts])] + [""] * (end + 1)
    return lines


def _unwrapped(lines: list[str]) -> list[str]:
    """Aligned text as it was before a spreadsheet took each line for one cell, and quoted it or added empty ones."""
    last = [line for line in lines[-SAMPLE_ROWS:] if line.strip(FILLER)][-3:]
    if not last or not all(
        (cell := _ONE_CELL.fullmatch(line)) and len((cell[1] or cell[2]).split()) > 1 for line in last
    ):
        return list(lines)
    return [cell[1] or cell[2] if (cell := _ONE_CELL.fullmatch(line)) else line for line in lines]


def _looks_like_row(text: str) -> bool:
    return count_numbers([cell.strip() for cell in re.split(r"[,;\t|]", text)]) > 2
