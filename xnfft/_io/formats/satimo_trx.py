"""The layout of Satimo's .trx files: settings, axes, the names of layers, and a row of these for each sample."""

import re
from math import prod

import numpy as np

from xnfft._io.tables.table import Table
from xnfft._io.text import Cursor, Source, numbers_in, shown
from xnfft._util.types import Array

_UNITS = {"frequency": " [Hz]", "r": " [m]"}


def trx_table(source: Source) -> tuple[Table, dict[str, float]]:
    """A column for each axis and each layer, in SI units; and the settings that are numbers, in lower case."""
    cursor = Cursor(source.lines())
    if cursor.take("the version").upper() != "TRXV5":
        raise cursor.error("only version 5 of TRX is read; save the file again from SatEnv, or export it as text.")
    axis_count, layer_count, derived_count, setting_count = (
        cursor.count(cursor.numbers(f"the number of {what}", 1)[0], f"the {what}", least)
        for what, least in (("axes", 1), ("layers", 1), ("derived layers", 0), ("settings", 0))
    )
    settings = {}
    for _ in range(setting_count):
        line = cursor.take("a setting")
        if not (found := re.fullmatch(r"\w+\s+([^=]+)=(.*)", line)):
            raise cursor.error(f"expected a setting such as 'double ArchRadius=0.45', but found {shown(line)}.")
        if values := numbers_in(found[2].replace(",", ".")):
            settings[found[1].strip().lower()] = values[0]
    axes = {cursor.take("the name of an axis"): _axis(cursor) for _ in range(axis_count)}
    # A layer has a line for its name and one for its type. The derived ones have no column.
    names = [cursor.take("a layer") for _ in range(2 * (layer_count + derived_count))][: 2 * layer_count : 2]
    rows = cursor.block(prod(axis.size for axis in axes.values()), layer_count, "the sweep")
    lines = np.flatnonzero([bool(line.strip()) for line in cursor.lines[: cursor.number]])[-len(rows) :] + 1
    cursor.finish()
    places = [grid.ravel() for grid in np.meshgrid(*axes.values(), indexing="ij")]
    names = [*(name + _UNITS.get(name.lower(), "") for name in axes), *names]
    return Table(names, [*places, *rows.T], lines, acquired=False), settings


def _axis(cursor: Cursor) -> Array:
    """From its type, its size, its two ends, and LIN or LIST with the values."""
    line = cursor.take("the range of an axis")
    found = re.fullmatch(r"(.*?)\s(LIN|LIST)\b(.*)", line.upper().replace(",", "."))
    head, listed = (numbers_in(found[1]), numbers_in(found[3])) if found else (None, None)
    if not found or head is None or listed is None or len(head) != 4:
        raise cursor.error(f"expected an axis's type, size, two ends and LIN or LIST, but found {shown(line)}.")
    size = cursor.count(head[1], "the values of this axis")
    if found[2] == "LIST" and len(listed) != size:
        raise cursor.error(f"this axis declares {size} values and lists {len(listed)}.")
    return np.linspace(head[2], head[3], size) if found[2] == "LIN" else np.array(listed)
