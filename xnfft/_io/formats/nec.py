"""The printed output of NEC-2 and its descendants: near fields and radiation patterns."""

import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xnfft._io.options import Options
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.pattern import table_pattern
from xnfft._io.tables.table import Table
from xnfft._io.text import Source, line_error, shown
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array
from xnfft._util.units import as_array

_TITLE = re.compile(r"-\s*(near electric fields|near magnetic fields|radiation patterns)\s*-")
_KINDS = {"near electric fields": "e", "near magnetic fields": "h", "radiation patterns": "far"}
_WIDTHS = {"e": 9, "h": 9, "far": 11}
# Fortran lets one number run into the next one's minus sign.
_NUMBER = r"[-+]?\d*[.,]\d+(?:e[-+]\d+)?"
_FREQUENCY = re.compile(rf"^\s*frequency\s*[:=]\s*({_NUMBER})\s*mhz")
_SPREADING = re.compile(rf"exp\(-jkr\)/r\s*[:=]\s*({_NUMBER})\s*at phase\s*:?\s*({_NUMBER})")
_ROW = re.compile(rf"(?:\s*(?:{_NUMBER}|linear|right|left))+\s*")
_LONGEST_HEADING = 12


@dataclass(frozen=True)
class _Block:
    """``run`` counts the solutions at this frequency, from zero. The last column of ``rows`` is the line number."""

    kind: str
    frequency: float | None
    run: int
    heading: str
    rows: Array


def is_output(source: Source) -> bool:
    return "numerical electromagnetics code" in source.opening[:4000] or bool(_TITLE.search(source.opening))


def _numbers(text: str) -> list[float]:
    return [float(word.replace(",", ".")) for word in re.findall(_NUMBER, text)]


def _blocks(lines: list[str]) -> list[_Block]:
    blocks: list[_Block] = []
    runs: dict[float | None, int] = {}
    frequency, solved = None, False
    for index, line in enumerate(lines):
        if found := _FREQUENCY.match(line):
            frequency, solved = round(1e6 * _numbers(found[1])[0], 3), True
        elif "currents and location" in line or "antenna input parameters" in line:
            solved = True
        elif "radiated fields near ground" in line:
            warn(f"The fields near the ground, from line {index + 1}, are not read.")
        elif title := _TITLE.search(line):
            runs[frequency], solved = runs.get(frequency, -1) + (solved or frequency not in runs), False
            heading, rows = _rows(lines, index, _WIDTHS[kind := _KINDS[title[1]]])
            if rows:
                blocks.append(_Block(kind, frequency, runs[frequency], heading, np.array(rows)))
    return blocks


def _rows(lines: list[str], title: int, width: int) -> tuple[str, list[list[float]]]:
    heading: list[str] = []
    rows: list[list[float]] = []
    for index in range(title + 1, len(lines)):
        if not (line := lines[index].strip()):
            continue
        if re.match(_NUMBER, line) or (rows and len(_numbers(line)) >= width - 2 and "card" not in line):
            if not _ROW.fullmatch(line) or len(values := _numbers(line)) != width:
                raise line_error(index + 1, f"expected {width} numbers, but found {shown(line)}.")
            rows.append([*values, index + 1])
        elif rows or len(heading) > _LONGEST_HEADING or _TITLE.search(line) or _FREQUENCY.match(line):
            break
        else:
            heading.append(line)
    return "\n".join(heading), rows


def read_output(source: Source, options: Options) -> xr.Dataset:
    lines = [line.lower() for line in source.lines()]
    blocks = _blocks(lines)
    kinds = {block.kind for block in blocks}
    near = (options.field or ("e" if "e" in kinds else "h")).lower()
    wanted = {"pattern": "far", "campaign": near}.get(options.kind or "", near if kinds - {"far"} else "far")
    if wanted not in kinds:
        card = {"far": "RP", "e": "NE", "h": "NH"}[wanted]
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
        raise line_error(int(line), f"the output holds {count} solutions at one frequency; choose one, as in table=1.")
    blocks = [block for block in blocks if block.run == (run or 0)]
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


def _exact(printed: float | None, options: Options) -> float:
    """NEC prints five digits. A frequency= that rounds to them gives the rest."""
    if printed is None:
        return float(options.stated_frequencies()[0])
    given = as_array([] if options.frequency is None else options.frequency, "Hz", "frequency").reshape(-1)
    return next((float(value) for value in given if f"{value:.4e}" == f"{printed:.4e}"), printed)


def _pattern(blocks: list[_Block], rows: Array, frequencies: Array, options: Options) -> xr.Dataset:
    # With a range on the RP card, the fields are those at that distance.
    stated = [_numbers(found[0]) if (found := _SPREADING.search(block.heading)) else [1, 0] for block in blocks]
    size, angle = np.repeat(stated, [len(block.rows) for block in blocks], axis=0).T[..., None]
    fields = rows[:, 7:11:2] / size * np.exp(1j * np.radians(rows[:, 8:11:2] - angle))
    columns = {"frequency [Hz]": frequencies, "theta [deg]": rows[:, 0], "phi [deg]": rows[:, 1]}
    columns |= {"Etheta [V]": fields[:, 0], "Ephi [V]": fields[:, 1]}
    if len(levels := {"directivity" if "directive" in block.heading else "gain" for block in blocks}) == 1:
        columns[f"{levels.pop()} [dB]"] = rows[:, 4]
    table = Table(list(columns), list(columns.values()), rows[:, -1].astype(int))
    # Several RP cards at one frequency, such as two cuts, share a grid and leave the rest of it empty.
    return table_pattern(table, options, gaps=len(blocks) > np.unique(frequencies).size)
