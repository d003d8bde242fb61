"""A set of Touchstone files, one for each probe position."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import xarray as xr

from xnfft._errors import InputError, require
from xnfft._io.options import Options
from xnfft._io.tables.columns import Columns
from xnfft._io.tables.table import Table
from xnfft._io.text import Source
from xnfft._types import Array
from xnfft._units import as_array


def is_network(source: Source) -> bool:
    option_line = r"^\s*#(?=.*\b([kmg]?hz|ri|ma|db)\b)(\s*\b([kmg]?hz|[syzgh]|ri|ma|db|r\s+[\d.e+]+)){2,}\s*(!.*)?$"
    return bool(re.search(option_line, source.opening, re.MULTILINE))


def read_network(source: Source, options: Options) -> xr.Dataset:
    raise InputError(
        "A Touchstone file holds one position and does not say where. Pass all of them with positions=: "
        "a table with the columns file, x, y and z, a mapping from file names, or an array in the files' order."
    )


def _sweep(path: Path, parameters: list[str]) -> tuple[Array, Array]:
    """Frequencies, and a column for each parameter."""
    # Network() would first try to unpickle the file; this parser never does.
    parser = require("skrf.io.touchstone", "formats", "Reading Touchstone files").Touchstone
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the names in the table of positions.")
    text = io.StringIO("\n".join(Source(path).lines()))
    text.name = path.name
    try:
        frequencies, matrices = parser(text).get_sparameter_arrays()
    except Exception as error:  # scikit-rf raises many types on a damaged file
        raise InputError(f"{path} is not a readable Touchstone file ({error}). Save it again.") from error
    ports = matrices.shape[-1]
    if not len(frequencies):
        raise InputError(f"{path} holds no frequency. Save it again.")
    columns = []
    for name in parameters or ["S21" if ports > 1 else "S11"]:
        found = re.fullmatch(r"[sS]([1-9])([1-9])", name)
        if found is None or max(map(int, found.groups())) > ports:
            raise InputError(f"parameter={name!r} is not among the S-parameters of {path}, which has {ports} port(s).")
        columns.append(matrices[:, int(found[1]) - 1, int(found[2]) - 1])
    return frequencies, np.stack(columns, axis=1)


def with_networks(table: Table, folder: Path, options: Options, paths: Sequence[Path] | None = None) -> Table:
    """A table of positions with a column of file names, widened by the files' sweeps. Others stay as they are.

    With ``paths``, the rows are those of the given files.
    """
    roles = Columns(table, options).roles
    if "file" not in roles or roles.keys() & {"magnitude", "real", "signal"}:
        if paths is not None:
            raise InputError("The table of positions needs a column file with the names of the Touchstone files.")
        return table
    names = table.mapped(roles["file"], str)
    files = {row: folder / name.replace("\\", "/") for row, name in enumerate(names)}
    if paths is not None:
        given = {path.name: path for path in paths}
        files = {row: given[own] for row, name in enumerate(names) if (own := PureWindowsPath(name).name) in given}
        if missing := [str(path) for path in paths if path not in files.values()]:
            raise InputError(f"positions= has no row of its own for {missing[:5]}; add each file's name to it.")
    by_port = isinstance(options.polarization, Mapping) and "polarization" not in roles
    parameters = list(options.polarization) if by_port else [options.parameter] if options.parameter else []
    sweeps = [_sweep(path, parameters) for path in files.values()]
    rows = np.repeat(list(files), [values.size for _, values in sweeps])
    added = {
        "frequency [Hz]": np.concatenate([np.repeat(f, values.shape[1]) for f, values in sweeps]),
        "signal [1]": np.concatenate([values.reshape(-1) for _, values in sweeps]),
    }
    if by_port:
        added["polarization"] = np.resize(np.array(parameters, dtype=object), rows.size)
    columns = [column[rows] for column in table.columns] + list(added.values())
    lines = None if table.lines is None else table.lines[rows]
    return replace(table, names=table.names + list(added), columns=columns, lines=lines)


def positions_table(paths: Sequence[Path], positions: Any) -> Table:
    """From a mapping of file names to points, or from points in the order of the files."""
    names = [Path(key).name for key in (positions if isinstance(positions, Mapping) else paths)]
    points = as_array(list(positions.values()) if isinstance(positions, Mapping) else positions, "m", "positions")
    if points.shape != (len(names), 3):
        raise InputError(f"positions= has the shape {points.shape}; give (x, y, z) for each of {len(names)} files.")
    return Table(["file", "x [m]", "y [m]", "z [m]"], [np.array(names, dtype=object), *points.T])
