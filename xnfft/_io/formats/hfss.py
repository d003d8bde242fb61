"""HFSS's near fields (.fld, .nfd) and far fields (.ffd)."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from xnfft._io.options import Options
from xnfft._io.patterns.building import build_pattern
from xnfft._io.patterns.export import even_step, fields_of, folded, for_export, is_even, warn_of_range
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.names import known_unit
from xnfft._io.tables.table import Table
from xnfft._io.text import (
    NUMBER,
    Cursor,
    Source,
    as_pairs,
    from_pairs,
    numbers_in,
    open_text,
    shown,
    to_float,
    write_rows,
)
from xnfft._util.errors import InputError
from xnfft._util.types import Array
from xnfft._util.units import convert

_FIELD_UNITS = {"e": "V/m", "h": "A/m"}


def is_field_export(source: Source) -> bool:
    return bool(re.search(r'^\s*grid output min:|(vector|complex|scalar) data "', source.opening[:1000], re.MULTILINE))


def is_near_field(source: Source) -> bool:
    return bool(re.search(r"^#\s*index\s*,.*\(real,\s*imag\)", source.opening[:2000], re.MULTILINE))


def is_far_field(source: Source) -> bool:
    lines = [line.replace(";", " ").strip() for line in source.opening.split("\n")[:40] if line.strip()]
    counts = [len(numbers_in(line) or ()) for line in lines[:3]]
    return counts[:2] == [3, 3] and len(lines) > 2 and (counts[2] == 4 or lines[2].startswith("frequenc"))


def _rows(cursor: Cursor, width: int) -> tuple[Array, Array]:
    """The rows up to the next frequency or the end, and their line numbers."""
    places = []
    for index in range(cursor.number, len(cursor.lines)):
        if (line := cursor.lines[index].strip())[:4].lower() == "freq":
            break
        places += [index + 1] if line else []
    if not places:
        raise cursor.error("no rows of the field follow.")
    return cursor.block(len(places), width, "the field"), np.array(places)


def _keyword(cursor: Cursor, word: str) -> float:
    line = cursor.take(f"the line '{word} …'")
    found = re.fullmatch(rf"{word}\s+({NUMBER})\s*([kmgt]?hz)?", line.replace(",", "."), re.IGNORECASE)
    if found is None:
        raise cursor.error(f"expected '{word}' and a number, but found {shown(line)}.")
    return float(convert(to_float(found[1]), known_unit(found[2] or "Hz"), "Hz", word))


def read_field_export(source: Source, options: Options) -> xr.Dataset:
    cursor = Cursor(source.lines())
    header = ""
    while not re.search(r'data "|^x, *y', header, re.IGNORECASE | re.MULTILINE):
        header += cursor.take("the line that names the data") + "\n"
    width = len(numbers_in(cursor.peek()) or ())
    if re.search(r"\b(theta|phi|rho)\s*,", header, re.IGNORECASE):
        raise cursor.error("only Cartesian grids are read; export the field on one.")
    quantity = found[1] if (found := re.search(r'data "(.*)"', header, re.IGNORECASE)) else ""
    field, axes = _exported(cursor, quantity, width, options)
    rows, places = _rows(cursor, 5 if width == 5 else 9)
    cursor.finish()
    # Coordinates are in metres whatever the unit of the grid's limits, unless the header has a unit of its own.
    stated = re.search(r'unit: *"(\w+)"', header, re.IGNORECASE)
    names = [f"{axis} [{stated[1] if stated else 'm'}]" for axis in "xyz"]
    names += [f"{field}{axis} [{_FIELD_UNITS[field]}]" for axis in axes]
    return table_campaign(Table(names, [*rows[:, :3].T, *from_pairs(rows[:, 3:]).T], places, acquired=False), options)


def _exported(cursor: Cursor, quantity: str, width: int, options: Options) -> tuple[str, str]:
    """The field's letter and its axes, from the calculator's expression."""
    text = re.sub(r"\s|smooth(?=\()", "", quantity.lower())
    picked = re.search(r"scalar([xyz])\(", text)
    operand = re.sub(r"scalar[xyz](?=\()", "", text).strip("()")
    named = re.fullmatch(r"<([eh])x,\1y,\1z>|([eh])([xyz])", operand)
    axes = picked[1] if picked else named[3] if named and named[3] else "xyz"
    if width != 3 + 2 * len(axes):
        raise cursor.error(f"{quantity!r} is not a complex field; export the complex vector <Ex,Ey,Ez>.")
    if not named and re.search(r"[(<]", operand):
        raise cursor.error(f"{quantity!r} is not the field itself; export the complex vector <Ex,Ey,Ez> or <Hx,Hy,Hz>.")
    field = (named[1] or named[2]) if named else (options.field or "").lower()
    if field not in _FIELD_UNITS:
        raise cursor.error(f"{quantity!r} does not say which field it is; pass field='E' or field='H'.")
    return field, axes


def read_near_field(source: Source, options: Options) -> xr.Dataset:
    cursor = Cursor([line.replace(",", " ") for line in source.lines()])
    while not (header := cursor.take("the line '#Index, …'").lower()).lstrip("# ").startswith("index"):
        pass
    fields = re.findall(r"\b([eh]\w+) *\(real", header)
    axes = header.lstrip("# ").split()[1:4]
    count = cursor.count(_keyword(cursor, "Frequencies"), "the frequencies")
    blocks: list[list[Array]] = []
    for _ in range(count):
        frequency = _keyword(cursor, "Frequency")
        rows, places = _rows(cursor, 4 + 2 * len(fields))
        if blocks and len(rows) != len(blocks[0][0]):
            raise cursor.error(f"this frequency has {len(rows)} rows, and the first has {len(blocks[0][0])}.")
        blocks.append([places, np.full(len(rows), frequency), *rows[:, 1:4].T, *from_pairs(rows[:, 4:]).T])
    cursor.finish()
    if len(axes) != 3 or not fields:
        raise InputError("The line '#Index, …' should name three coordinates and the field's components.")
    places, *columns = (np.concatenate(column) for column in zip(*blocks, strict=True))
    names = ["frequency [Hz]", *axes, *(f"{name} [{_FIELD_UNITS[name[0]]}]" for name in fields)]
    options = replace(options, units={"length": "m", **(options.units or {})})
    return table_campaign(Table(names, columns, places, acquired=False), options)


def read_far_field(source: Source, options: Options) -> xr.Dataset:
    cursor, axes = Cursor([line.replace(";", " ") for line in source.lines()]), []
    for name in ("θ", "φ"):
        start, stop, count = cursor.numbers(f"the start, end and number of {name}", 3)
        axes.append(np.linspace(start, stop, cursor.count(count, f"the values of {name}")))
    stated = cursor.peek().lower().startswith("frequenc")
    count = cursor.count(_keyword(cursor, "Frequencies"), "the frequencies") if stated else 1
    frequencies, blocks = [], []
    for _ in range(count):
        frequencies.append(_keyword(cursor, "Frequency") if stated else options.stated_frequencies()[0])
        blocks.append(from_pairs(cursor.block(axes[0].size * axes[1].size, 4, "the far field")))
    cursor.finish()
    return build_pattern(frequencies, axes[0], axes[1], np.reshape(blocks, (count, axes[0].size, -1, 2)), "V")


def _in_range(ds: xr.Dataset) -> xr.Dataset:
    """HFSS asks for φ from 0° to 360°. Its own files also start at −180°, which keeps a sector around φ = 0 whole."""
    usual = folded(ds)
    if usual is not None and (usual is ds or all(is_even(usual[name].values) for name in ("theta", "phi"))):
        return usual
    if ds["theta"][0] < 0 or ds["theta"][-1] > 180 or np.abs(ds["phi"]).max() > 180:
        warn_of_range(".ffd")
    return ds


def write_far_field(ds: xr.Dataset, path: Path) -> None:
    ds = _in_range(for_export(ds, ".ffd"))
    fields = fields_of(ds)
    with open_text(path) as file:
        for name in ("theta", "phi"):
            even_step(ds, name, ".ffd")
            file.write(f"{ds[name].values[0]:.15g} {ds[name].values[-1]:.15g} {ds.sizes[name]}\n")
        file.write(f"Frequencies {len(fields)}\n")
        for frequency, grid in zip(ds["frequency"].values, fields, strict=True):
            file.write(f"Frequency {frequency:.15e}\n")
            write_rows(file, as_pairs(grid.reshape(-1, 2)))
