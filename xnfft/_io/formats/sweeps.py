"""A set of files with one probe position each: Touchstone files, or tables over frequency."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from xnfft._io.formats.touchstone import is_network, network_table
from xnfft._io.options import Options
from xnfft._io.tables.columns import Columns, renamed, renamed_only
from xnfft._io.tables.names import DATA_ROLES
from xnfft._io.tables.reading import load_table
from xnfft._io.tables.table import Table
from xnfft._io.text import Source, naming, natural_order
from xnfft._util.errors import InputError
from xnfft._util.units import as_array


def with_sweeps(
    table: Table, folder: Path, options: Options, paths: Sequence[Path] | None = None, encoding: str | None = None
) -> tuple[Table, Options]:
    """A table of positions with a column of file names, widened by the files' rows. Others stay as they are.

    With ``paths``, the rows are those of the given files. The options come back as they apply to the result.
    """
    is_listed = options.columns is not None and not isinstance(options.columns, Mapping)
    roles = Columns(table, replace(options, columns=None) if is_listed else renamed_only(options, table.names)).roles
    for_sweeps = is_listed and "file" in roles
    if is_listed and not for_sweeps:
        roles = Columns(table, renamed_only(options, table.names[: len(table.names) - table.added])).roles
    if "file" not in roles or roles.keys() & {"magnitude", "real", "signal"}:
        if paths is not None:
            raise InputError("The table of positions needs a column file with the name of each position's file.")
        return table, options
    files = _files(table, roles["file"], folder, paths)
    by_port = isinstance(options.polarization, Mapping) and "polarization" not in roles
    own = replace(options, columns=options.columns if for_sweeps or not is_listed else None)
    sweeps = [_sweep(path, own, by_port, encoding) for path in files.values()]
    for path, sweep in zip(files.values(), sweeps, strict=True):
        if sweep.names != sweeps[0].names:
            raise InputError(f"{path} has the columns {sweep.names}, but the first file has {sweeps[0].names}.")
    table = table.rows(np.repeat(list(files), list(map(len, sweeps))))
    added = [np.concatenate(parts) for parts in zip(*(sweep.columns for sweep in sweeps), strict=True)]
    for name, column in zip(sweeps[0].names, added, strict=True):
        table = table.with_column(name, column)
    if is_listed:
        return table, replace(options, columns=None) if for_sweeps else options
    return replace(table, added=0), options


def _files(table: Table, column: int, folder: Path, paths: Sequence[Path] | None) -> dict[int, Path]:
    """By row, in the order of measurement: that of their numbers if the files are counted, or else the table's."""
    names = table.mapped(column, str)
    files = {row: folder / name.replace("\\", "/") for row, name in enumerate(names)}
    if paths is not None:
        given = {path.name: path for path in paths}
        files = {row: given[own] for row, name in enumerate(names) if (own := PureWindowsPath(name).name) in given}
        if missing := [str(path) for path in paths if path not in files.values()]:
            raise InputError(f"positions= has no row of its own for {missing[:5]}; add each file's name to it.")
    if len({re.sub(r"\d+(?=\D*$)", "", path.stem) for path in files.values()}) == 1:
        return dict(sorted(files.items(), key=lambda item: natural_order(item[1].name)))
    return files


def _sweep(path: Path, options: Options, by_port: bool, encoding: str | None) -> Table:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the names in the table of positions.")
    source = Source(path, encoding)
    if is_network(source) or re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()):
        return network_table(source, options, by_port)
    with naming(path):
        table = load_table(source, replace(options, frequency=None))
        if options.columns is not None and not isinstance(options.columns, Mapping):
            names = renamed(table.names[: len(table.names) - table.added], options.columns)
            kept = [index for index in range(len(table.names)) if names.get(index, True)]
            table = replace(
                table, names=[names.get(i, table.names[i]) for i in kept], columns=[table.columns[i] for i in kept]
            )
        # A damaged cell is found here, where the error can name its file and line.
        meanings = Columns(table, renamed_only(options, table.names)).meanings
        if not any(meaning.role in DATA_ROLES for meaning in meanings.values()):
            raise InputError(f"No samples were found among the columns {table.names[:16]}; name them with columns=.")
        numeric = [index for index, meaning in meanings.items() if meaning.role in ("frequency", *DATA_ROLES)]
        columns = [table.numbers(i, allow_complex=True) if i in numeric else c for i, c in enumerate(table.columns)]
        return replace(table, columns=columns)


def positions_table(paths: Sequence[Path], positions: Any) -> Table:
    """From a mapping of file names to points, or from points in the order of the files."""
    names = [Path(key).name for key in (positions if isinstance(positions, Mapping) else paths)]
    points = as_array(list(positions.values()) if isinstance(positions, Mapping) else positions, "m", "positions")
    if points.shape != (len(names), 3):
        raise InputError(f"positions= has the shape {points.shape}; give (x, y, z) for each of {len(names)} files.")
    return Table(["file", "x [m]", "y [m]", "z [m]"], [np.array(names, dtype=object), *points.T])
