"""The printed output of NEC-2 and its descendants: near fields and radiation patterns."""

import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xnfft._io.options import Options
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.pattern import table_pattern
from xnfft._io.tables.table import Table
from xnfft._io.text import Source, line_error, shown, to_float
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array
from xnfft._util.units import as_array

_TITLE = re.compile(r"-\s*(near electric fields|near magnetic fields|radiation patterns)\s*-")
_KINDS = {"near electric fields": "e", "near magnetic fields": "h", "radiation patterns": "far"}
_WIDTHS = {"e": 9, "h": 9, "far": 11}
# Some builds print no titles, so the names of the columns mark a table too.
_NAMES = re.compile(r"^\W*(?:(?P<far>theta\W+phi\W.*\bsense\b)|x\W+y\W+z\W+mag)")
# Fortran drops the E of an exponent with three digits, and lets a number run into the next one's sign.
_NUMBER = r"[-+]?(?:\d*\.\d{4,}[-+]\d{3}(?![\d.])|(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?)"
_CELL = re.compile(rf"{_NUMBER}(?![\d.#])|[-+]?(?:\*+|nan(?:\(ind\))?|inf(?:inity)?|1\.#[a-z]+\d*)")
_BETWEEN_CELLS = re.compile(r'linear|right|left|[\s,;"]')
_FREQUENCY = re.compile(rf'^[\s"]*frequency[\s,;]*[:=][\s,;]*({_NUMBER})[\s,;]*([kmg]?)hz')
_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_COMMENTS = re.compile(r"^\W*-\s*comments\s*-\W*$")
_SPREADING = re.compile(rf"exp\(-jkr\)/r\s*[:=][\s,]*({_NUMBER})[\s,]*at phase[\s:=,]*({_NUMBER})")
# The columns of a pattern that follow from its field: gains, axial ratio and tilt. They may overflow.
_DERIVED = range(2, 7)
_LONGEST_HEADING = 12


@dataclass(frozen=True)
class _Block:
    """``run`` counts the solutions at this frequency, from zero. The last column of ``rows`` is the line number."""

    kind: str
    frequency: float | None
    run: int
    heading: str
    rows: Array
    scattered: bool
    over_ground: bool


def is_output(source: Source) -> bool:
    if "numerical electromagnetics code" in source.opening[:4000] or _TITLE.search(source.opening):
        return True
    return bool(re.search(r"theta\W+phi\W.*\baxial\W+tilt\W+sense\W+magnitude", source.opening))


def _with_points(line: str) -> str:
    """In lower case. A comma is a decimal mark in a line that has no point, and otherwise a separator."""
    return line.lower() if "." in line else re.sub(r"(?<=\d),(?=\d)", ".", line.lower())


def _without_comments(lines: list[str]) -> list[str]:
    """The user's comments are echoed above each structure, and may read like any title or setting."""
    lines, start = list(lines), None
    for index, line in enumerate(lines):
        if start is None and _COMMENTS.match(line):
            start = index
        elif start is not None and re.search(r"-\s*structure specification\s*-", line):
            lines[start:index], start = [""] * (index - start), None
    return lines


def _blocks(lines: list[str]) -> list[_Block]:
    blocks: list[_Block] = []
    runs: dict[float | None, int] = {}
    frequency, solved, scattered, over_ground, taken = None, False, False, False, 0
    for index, line in enumerate(lines):
        if index < taken:
            continue
        if found := _FREQUENCY.match(line):
            frequency, solved = round(_HERTZ[found[2]] * to_float(found[1]), 3), True
        elif "currents and location" in line or "antenna input parameters" in line:
            solved, scattered = True, scattered and "input" not in line
        elif re.match(r"\s*plane wave\W+theta", line):
            scattered = True
        elif found := re.match(r"\s*(free space\s*$|(perfect|finite) ground\b)", line):
            over_ground = bool(found[2])
        elif "radiated fields near ground" in line:
            warn(f"The fields near the ground, from line {index + 1}, are not read.")
        elif _TITLE.search(line) or _NAMES.match(line):
            runs[frequency], solved = runs.get(frequency, -1) + (solved or frequency not in runs), False
            first = _first_row(lines, index)
            above = index if _TITLE.search(line) else max(taken, index - _LONGEST_HEADING // 2)
            heading = "\n".join(lines[above:first])
            kind = _kind(line, heading, index)
            rows, taken = _rows(lines, first, kind, "peak" in heading and kind != "far")
            if rows:
                blocks.append(_Block(kind, frequency, runs[frequency], heading, np.array(rows), scattered, over_ground))
    return blocks


def _first_row(lines: list[str], title: int) -> int:
    """The index at which the heading ends."""
    filled = (index for index in range(title + 1, len(lines)) if lines[index].strip())
    for count, index in enumerate(filled):
        line = lines[index]
        if _begins_with_number(line) or count > _LONGEST_HEADING or _TITLE.search(line) or _FREQUENCY.match(line):
            return index
    return len(lines)


def _begins_with_number(line: str) -> bool:
    return bool(re.match(_NUMBER, line.lstrip(' \t\f"')))


def _kind(line: str, heading: str, index: int) -> str:
    if title := _TITLE.search(line):
        return _KINDS[title[1]]
    if (names := _NAMES.match(line)) and names["far"]:
        return "far"
    electric, magnetic = (bool(re.search(marks, heading)) for marks in (r"volts/m|\bex\b", r"amps/m|\bhx\b"))
    if electric == magnetic:
        raise line_error(index + 1, "this table does not say whether it holds E or H. Keep the output's titles.")
    return "e" if electric else "h"


def _rows(lines: list[str], first: int, kind: str, has_peak: bool) -> tuple[list[list[float]], int]:
    """The rows with their line numbers, and the index at which they end."""
    width = _WIDTHS[kind]
    rows: list[list[float]] = []
    for index in range(first, len(lines)):
        line = lines[index]
        if not line.strip(" \t\f,;"):
            continue
        cells = _CELL.findall(line)
        if not _begins_with_number(line) and (sum("." in cell for cell in cells) < width - 2 or "card" in line):
            return rows, index
        if _BETWEEN_CELLS.sub("", _CELL.sub(" ", line)) or len(cells) != width + has_peak:
            raise line_error(index + 1, f"expected {width + has_peak} numbers, but found {shown(line)}.")
        values = [to_float(cell) if re.fullmatch(_NUMBER, cell) else np.nan for cell in cells[:width]]
        if any(np.isnan(value) and not (kind == "far" and place in _DERIVED) for place, value in enumerate(values)):
            raise line_error(index + 1, f"NEC could not compute or print a number in {shown(line)}. Check the model.")
        rows.append([*values, index + 1])
    return rows, len(lines)


def read_output(source: Source, options: Options) -> xr.Dataset:
    lines = _without_comments(list(map(_with_points, source.lines())))
    blocks = _blocks(lines)
    kinds = {block.kind for block in blocks}
    near = (options.field or ("e" if "e" in kinds else "h")).lower()
    wanted = {"pattern": "far", "campaign": near}.get(options.kind or "", near if kinds - {"far"} else "far")
    if wanted not in kinds:
        card = {"far": "RP", "e": "NE", "h": "NH"}[wanted]
        if wanted == "far" and any(map(_TITLE.search, lines)) and not kinds:
            raise InputError(
                "The output's tables have no rows. Check that it is whole, and that the RP card's XNDA does not end "
                "in 2, which prints the average gain alone."
            )
        raise InputError(f"The output holds no field from an {card} card. Add one and run NEC again, or see kind=.")
    if options.kind is None and wanted != "far" and "far" in kinds:
        warn("The output also holds a radiation pattern. Its near field was read; pass kind='pattern' for the other.")
    if options.field is None and wanted == "e" and "h" in kinds:
        warn("The output also holds the magnetic field; pass field='H' for that.")
    if "electromagnetics code" in source.opening and not any("run time" in line for line in lines[-200:]):
        warn("The output ends without its run time, so it may be cut short.")
    blocks = [block for block in blocks if block.kind == wanted]
    count = max(block.run for block in blocks) + 1
    run = options.table_number(count)
    if run is None and count > 1:
        line = next(block for block in blocks if block.run).rows[0, -1]
        raise line_error(
            int(line),
            f"the output holds {count} solutions at one frequency, to the five digits that NEC prints; choose one, as "
            "in table=1.",
        )
    blocks = [block for block in blocks if block.run == (run or 0)]
    _warn_of_settings(blocks)
    rows = np.concatenate([block.rows for block in blocks])
    frequencies = np.concatenate([np.full(len(block.rows), _exact(block.frequency, options)) for block in blocks])
    options = replace(options, columns=None, units=None)
    if wanted == "far":
        return _pattern(blocks, rows, frequencies, options)
    fields = rows[:, 3:9:2] * np.exp(1j * np.radians(rows[:, 4:9:2]))
    names = [f"{axis} [m]" for axis in "xyz"] + [
        f"{wanted}{axis} [{'V' if wanted == 'e' else 'A'}/m]" for axis in "xyz"
    ]
    columns = [*rows[:, :3].T, *fields.T, frequencies]
    return table_campaign(Table([*names, "frequency [Hz]"], columns, rows[:, -1].astype(int), acquired=False), options)


def _warn_of_settings(blocks: list[_Block]) -> None:
    if any(block.scattered for block in blocks):
        warn("A plane wave excites this model, so the field is the scattered one, and no antenna's own.")
    if any(block.over_ground and block.kind != "far" for block in blocks):
        warn("The model stands over a ground, whose reflection is part of this field; pass ground= to retrieve.")


def _exact(printed: float | None, options: Options) -> float:
    """NEC prints five digits. A frequency= that rounds to them gives the rest."""
    if printed is None:
        return float(options.stated_frequencies()[0])
    given = as_array([] if options.frequency is None else options.frequency, "Hz", "frequency").reshape(-1)
    return next((float(value) for value in given if f"{value:.4e}" == f"{printed:.4e}"), printed)


def _spreading(block: _Block) -> list[float]:
    """The size and the phase of exp(−jkr)/r."""
    if found := _SPREADING.search(block.heading):
        return [to_float(found[1]), to_float(found[2])]
    if re.search(r"exp\(|\brange\W*[:=]", block.heading):
        raise line_error(int(block.rows[0, -1]), "the range above cannot be read. Run NEC with none on the RP card.")
    return [1.0, 0.0]


def _pattern(blocks: list[_Block], rows: Array, frequencies: Array, options: Options) -> xr.Dataset:
    # With a range on the RP card, the fields are those at that distance.
    stated = [_spreading(block) for block in blocks]
    size, angle = np.repeat(stated, [len(block.rows) for block in blocks], axis=0).T[..., None]
    fields = rows[:, 7:11:2] / size * np.exp(1j * np.radians(rows[:, 8:11:2] - angle))
    columns = {"frequency [Hz]": frequencies, "theta [deg]": rows[:, 0], "phi [deg]": rows[:, 1]}
    columns |= {"Etheta [V]": fields[:, 0], "Ephi [V]": fields[:, 1]}
    levels = {"directivity" if "directive" in block.heading else "gain" for block in blocks}
    # Under a plane wave, the columns of gain hold a cross-section.
    if len(levels) == 1 and not any(block.scattered for block in blocks):
        columns[f"{levels.pop()} [dB]"] = rows[:, 4]
    table = Table(list(columns), list(columns.values()), rows[:, -1].astype(int))
    # Several RP cards at one frequency, such as two cuts, share a grid and leave the rest of it empty.
    return table_pattern(table, options, gaps=len(blocks) > np.unique(frequencies).size)
