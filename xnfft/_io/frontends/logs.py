"""Tables with time stamps, as an autopilot or a receiver writes them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xnfft._datasets.plain import plain_variables
from xnfft._datasets.positioner import points_down
from xnfft._io.formats.matlab import is_matlab, matlab_vectors
from xnfft._io.formats.netcdf import is_netcdf, read_netcdf
from xnfft._io.frontends.log_names import (
    ANGLES,
    ARDUPILOT,
    AUTOPILOT_UNITS,
    MAVLINK,
    NAMES,
    USUAL_UNITS,
    Heading,
    autopilot_of,
    bare,
    heading_of,
    log_unit,
    step_and_unit,
)
from xnfft._io.options import Options
from xnfft._io.tables.names import name_and_unit
from xnfft._io.tables.reading import table_lines
from xnfft._io.tables.sections import joined_sections
from xnfft._io.tables.table import Table
from xnfft._io.text import Source, naming
from xnfft._util.errors import InputError, check_choice, warn
from xnfft._util.types import Array
from xnfft._util.units import convert, is_quantity

_MOST_ROWS_NAMED = 3


@dataclass(frozen=True)
class Log:
    """A table with the index and the unit of each role's column. ``what`` names it in messages.

    ``clocks`` has the index and unit of every column that may serve as the time, the likeliest first.
    """

    what: str
    table: Table
    columns: dict[str, int]
    units: dict[str, str]
    clocks: dict[int, str | None]
    autopilot: str | None

    def name(self, role: str) -> str:
        return self.table.names[self.columns[role]]

    def on_clock(self, index: int) -> "Log":
        units = {role: unit for role, unit in (self.units | {"time": self.clocks[index]}).items() if unit}
        return replace(self, columns=self.columns | {"time": index}, units=units)

    def unit(self, role: str) -> str:
        if role not in self.units:
            example = {"time": "s", "magnitude": "dBm", "signal": "V", "frequency": "MHz"}.get(role, "degree")
            raise InputError(
                f"In {self.what}, {self.name(role)!r} has no unit. Name the column "
                f"'{role} [{example}]', or pass units={{'{role}': '{example}'}}."
            )
        return self.units[role]

    def raw(self, role: str) -> Array:
        """Numbers in the column's own unit; NaN where a cell is empty."""
        with naming(self.what):
            return self.table.numbers(self.columns[role], allow_complex=role == "signal")

    def numbers(self, role: str, unit: str) -> Array:
        step, own = step_and_unit(self.unit(role))
        return convert(step * self.raw(role), own, unit, f"{role} of {self.what}")

    def listed(self, rows: Array) -> str:
        """Where the rows with these indices stand."""
        more = f" and {rows.size - _MOST_ROWS_NAMED} more" if rows.size > _MOST_ROWS_NAMED else ""
        return ", ".join(map(self.table.place, rows[:_MOST_ROWS_NAMED])) + more


def read_log(given: Any, what: str, options: Options, encoding: str | None = None) -> Log:
    """``options.columns`` maps the table's names to roles, and ``options.units`` serves the columns that state none."""
    chosen = _chosen(options.columns or {})
    for role in options.units or {}:
        check_choice(role, NAMES, "quantity in units=")
    if isinstance(given, str | os.PathLike):
        what, given = str(given), _loaded(Path(given), options, encoding, chosen)
    table, attached = (given, {}) if isinstance(given, Table) else _in_memory(given, what)
    autopilot = autopilot_of(table.names)
    found = _by_role(table, chosen, attached, autopilot)
    if "time" not in found:
        raise InputError(
            f"There is no time in {what}, which has: {', '.join(table.names)}. "
            "Name it, as in columns={'stamp': 'time'}, or list all of a table that has no header."
        )
    _warn_of_twins(table, found, what)
    first = {role: next(iter(own)) for role, own in found.items()}
    stamp_unit, implied = AUTOPILOT_UNITS.get(autopilot or "", (None, {}))
    if autopilot == MAVLINK and "yaw" in first:
        implied = {"yaw": "centidegree"} if "pitch" not in first else dict.fromkeys(ANGLES, "radian")
    units = USUAL_UNITS | {role: log_unit(str(unit)) for role, unit in (options.units or {}).items()} | implied
    clocks = {
        index: unit or (stamp_unit if bare(table.names[index]) == "timestamp" else None) or units.get("time")
        for index, unit in found["time"].items()
    }
    units |= {role: unit for role, index in first.items() if (unit := found[role][index])}
    return Log(what, table, first, units, clocks, autopilot).on_clock(first["time"])


def _chosen(columns: Mapping[Any, str | None] | Sequence[str | None]) -> dict[str, Heading | None]:
    """The user's meanings, by header in lower case or by number. They come before any that a name has of itself."""
    listed = columns.split(",") if isinstance(columns, str) else columns
    chosen: dict[str, Heading | None] = {}
    for header, name in listed.items() if isinstance(listed, Mapping) else enumerate(listed, 1):
        heading = heading_of(str(name).strip()) if name else None
        if name and heading is None:
            check_choice(name, NAMES, "quantity in columns=")
        chosen[str(header).casefold()] = heading and replace(heading, rank=(False, -1))
    return chosen


def _by_role(
    table: Table, chosen: dict[str, Heading | None], attached: dict[str, str], autopilot: str | None
) -> dict[str, dict[int, str | None]]:
    """For each role, the indices and stated units of its columns, the best first."""
    # ArduPilot's Status is the kind of fix, and MAVLink's eph is no length.
    special: dict[str, Heading | None] = {"status": Heading("fix", (False, 0), None)} if autopilot == ARDUPILOT else {}
    special |= {"eph": None} if autopilot == MAVLINK else {}
    headings = {}
    for index, header in enumerate(table.names):
        own, (name, bracket) = special.get(bare(header), heading_of(header)), name_and_unit(header)
        # One columns= serves all tables, so a number counts only where no name tells the column.
        is_nameless = header == f"column {index + 1}" or table.names.count(header) > 1
        keys = [str(index + 1)] * is_nameless + [header.casefold(), name.casefold()]
        key = next((key for key in keys if key in chosen), None)
        stated = (own.unit if own else bracket and not bracket.isdigit() and log_unit(bracket)) or attached.get(header)
        if (heading := own if key is None else chosen[key]) and (key or not table.is_empty(index)):
            headings[index] = replace(heading, unit=heading.unit or stated)
    found: dict[str, dict[int, str | None]] = {}
    named = {heading.role for heading in headings.values() if heading.rank[1] < 0}
    for index, heading in sorted(headings.items(), key=lambda item: item[1].rank):
        if heading.role not in named or heading.rank[1] < 0:
            found.setdefault(heading.role, {})[index] = heading.unit
    return found


def _warn_of_twins(table: Table, found: dict[str, dict[int, str | None]], what: str) -> None:
    for role, (first, *others) in found.items():
        for other in others:
            twins = [pd.Series(table.columns[index]) for index in (first, other)]
            if table.names[other] == table.names[first] and not twins[0].equals(twins[1]):
                warn(
                    f"In {what}, columns {first + 1} and {other + 1} are both called {table.names[first]!r}, and the "
                    f"first was taken. For the other, pass columns={{{other + 1}: {role!r}}}."
                )


def _loaded(path: Path, options: Options, encoding: str | None, chosen: dict[str, Heading | None]) -> Any:
    """A file, through the readers of ``open_dataset``."""

    def is_name(cell: str) -> bool:
        return cell.casefold() in chosen or heading_of(cell) is not None

    try:
        source = Source(path.expanduser(), encoding)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    with naming(path):
        source.refuse_empty()
        if is_netcdf(source):
            return read_netcdf(source, Options())
        if is_matlab(source):
            return matlab_vectors(source)
        return joined_sections(table_lines(source, options), options, is_name)[0]


def _in_memory(given: Any, what: str) -> tuple[Table, dict[str, str]]:
    """The table, and the units that come with its columns."""
    attached: dict[Any, str] = {}
    try:
        if isinstance(given, pd.DataFrame):
            frame = given.reset_index(drop=given.index.name is None or given.index.name in given.columns)
        elif isinstance(given, xr.Dataset):
            variables = {name: v for name, v in plain_variables(given).variables.items() if v.ndim <= 1}
            attached = {name: v.attrs["units"] for name, v in variables.items() if "units" in v.attrs}
            frame = pd.DataFrame(
                {name: -v.values[()] if points_down(v) else v.values[()] for name, v in variables.items()}
            )
        elif isinstance(given, Mapping):
            attached = {name: f"{value.units:~C}" for name, value in given.items() if is_quantity(value)}
            frame = pd.DataFrame({name: v.magnitude if name in attached else v for name, v in given.items()})
        else:
            raise TypeError(f"give a file, a DataFrame, a Dataset or a dict, not a {type(given).__name__}.")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} cannot be read as a table with a header and columns of one length: {error}") from None
    columns = [_plain_column(column) for _, column in frame.items()]
    table = Table(list(map(str, frame.columns)), columns, row_name="data row")
    return table, {str(name): log_unit(unit) for name, unit in attached.items()}


def _plain_column(column: pd.Series) -> Array:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    return np.asarray(column)
