"""Values or matrices that a file lists without positions, on the grid that the user states."""

import re
from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from xnfft._io.options import Options
from xnfft._io.tables.columns import COORDINATES, KINDS, given_units, renamed
from xnfft._io.tables.names import meaning_of
from xnfft._io.tables.table import Table
from xnfft._util.errors import InputError
from xnfft._util.resources import check_memory
from xnfft._util.types import Array
from xnfft._util.units import as_array, as_scalar

EXAMPLE = "grid={'y': '-15mm:15mm:5mm', 'x': '-20mm:20mm:5mm'}"
_ROLES = (*COORDINATES, "frequency", "polarization", "channel", "batch")
# A range's end may miss its last step by this share of a step, as when a third is typed with few digits.
_RANGE_SLACK = 0.01


def stated_axes(options: Options) -> dict[str, Array | None]:
    """The grid's axes by column name, slowest first. None stands for one whose values are in the file."""
    grid = options.grid
    if not isinstance(grid, Mapping):
        names = re.split(r"[\s,]+", grid.strip()) if isinstance(grid, str) else grid
        if not np.iterable(names) or not all(isinstance(name, str) for name in names):
            raise InputError(f"grid= must name its axes, slowest first, as in {EXAMPLE}.")
        grid = dict.fromkeys(names)
    return dict((name, None) if values is None else _axis(str(name), values, options) for name, values in grid.items())


def _axis(name: str, values: Any, options: Options) -> tuple[str, Array]:
    meaning = meaning_of(name)
    if meaning is None or meaning.role not in _ROLES:
        raise InputError(f"grid= has the axis {name!r}; use {', '.join(_ROLES[:-1])} or beam.")
    labels = np.atleast_1d(np.array(values, dtype=object))
    if meaning.role not in KINDS or (meaning.role == "polarization" and not re.search(r"\d", str(labels[0]))):
        return name, labels if any(isinstance(label, str) for label in labels) else labels.astype(float)
    kind, standard, _ = KINDS[meaning.role]
    units = given_units(options)
    unit, argument = str(meaning.unit or units.get(meaning.role) or units.get(kind) or standard), f"grid[{name!r}]"
    if not (isinstance(values, str) and ":" in values):
        return f"{meaning.role} [{unit}]", as_array(values, unit, argument).reshape(-1)
    limits = [as_scalar(part, unit, argument) for part in values.split(":")]
    steps = (limits[1] - limits[0]) / limits[2] if len(limits) == 3 and limits[2] else -1.0
    if steps < 0 or abs(steps - round(steps)) > _RANGE_SLACK:
        raise InputError(f"{argument}={values!r} should be start:stop:step, with a whole number of steps.")
    check_memory(8.0 * steps, argument, "Check the units of its three parts.")
    return f"{meaning.role} [{unit}]", np.round(np.linspace(limits[0], limits[1], round(steps) + 1), 12)


def grid_columns(axes: Mapping[str, Array], serpentine: bool) -> list[Array]:
    """Each axis's value for every sample, with the last running fastest."""
    index = np.indices([axis.size for axis in axes.values()]).reshape(len(axes), -1)
    if serpentine:
        moving = [
            (place, axis.size)
            for place, (name, axis) in enumerate(axes.items())
            if axis.size > 1 and (meaning := meaning_of(name)) and meaning.role in COORDINATES
        ]
        if len(moving) < 2:
            raise InputError("serpentine= needs a grid= with two axes of position.")
        (slow, _), (fast, size) = moving[-2:]
        index[fast] = np.where(index[slow] % 2, size - 1 - index[fast], index[fast])
    return [axis[places] for axis, places in zip(axes.values(), index, strict=True)]


def with_grid(table: Table, options: Options) -> tuple[Table, Options]:
    """The table with a column for each axis, and the options that are left to apply to it."""
    if options.grid is None:
        if options.serpentine:
            raise InputError("serpentine= describes a grid=; a table with positions needs neither.")
        return table, options
    stated = stated_axes(options)
    if any(values is None for values in stated.values()):
        table, stated = _without_borders(table, stated)
    axes = {name: values for name, values in stated.items() if values is not None}
    sizes = [axis.size for axis in axes.values() if axis.size > 1]
    listed = None if isinstance(options.columns, Mapping) else options.columns
    if sizes and len(table) != prod(sizes):
        table = _from_matrix(table, sizes, listed)
    if listed is not None:
        names = renamed(table.names, listed)
        table = replace(table, names=[str(name or "ignore") for name in names.values()])
        options = replace(options, columns={index + 1: None for index, name in names.items() if not name} or None)
    for name, column in zip(axes, grid_columns(axes, options.serpentine), strict=True):
        table = table.with_column(name, column if sizes else np.repeat(column, len(table)))
    return table, options


def _without_borders(table: Table, axes: dict[str, Array | None]) -> tuple[Table, dict[str, Array | None]]:
    """A matrix, and its axes from the first column and the first row, as a spreadsheet has them."""
    missing = [name for name, values in axes.items() if values is None]
    corner = table.columns[0][0]
    if len(missing) != 2 or len(table) < 2 or re.fullmatch(r"[-+.,\deEij() ]+", str(corner)):
        raise InputError(
            f"grid= gives no values for {', '.join(missing)}, and the file is no matrix with its axes in the first "
            f"column and row, around an empty corner. State them, as in {EXAMPLE}."
        )
    top, body = table.rows(np.arange(len(table)) == 0), table.rows(np.arange(len(table)) > 0)
    found = [body.numbers(0), np.array([top.numbers(index)[0] for index in range(1, len(table.names))])]
    return replace(body, names=body.names[1:], columns=body.columns[1:]), axes | dict(zip(missing, found, strict=True))


def _from_matrix(table: Table, sizes: list[int], listed: Any) -> Table:
    """A row for each cell. Two quantities may alternate along the rows, or stand as one matrix above the other."""
    count = 1 if listed is None else len(listed.split(",") if isinstance(listed, str) else listed)
    shape = (len(table), len(table.names))
    widths = [prod(sizes[start:]) for start in range(len(sizes))]
    alternating, above = shape[1] / count in widths, shape[1] in widths and shape[1] < prod(sizes)
    if prod(shape) != count * prod(sizes) or not (alternating or above):
        raise InputError(
            f"grid= has {' × '.join(map(str, sizes))} points, but the file has {shape[0]} rows of {shape[1]} values. "
            "Give its axes with the slowest first (a matrix's rows, then its columns). If each point has several "
            "values, name them, as in columns=['magnitude [dB]', 'phase [deg]']."
        )
    cells = np.stack([table.numbers(index, allow_complex=True) for index in range(shape[1])], axis=1)
    columns = cells.reshape(-1, count).T if alternating else cells.reshape(count, -1)
    lines = None if table.lines is None else np.repeat(table.lines, shape[1])
    lines = None if lines is None else lines[::count] if alternating else lines[: prod(sizes)]
    names = ["signal"] if count == 1 else [f"column {index + 1}" for index in range(count)]
    return replace(table, names=names, columns=list(columns), lines=lines)
