"""Tables with time stamps, as an autopilot or a receiver writes them."""

import os
import re
import warnings
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Mapping
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xnfft._datasets.plain import plain_variables
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Array
from xnfft._util.units import convert, is_quantity

QUATERNION = ("q0", "q1", "q2", "q3")
ANGLES = ("yaw", "pitch", "roll")
# Role: the names that stand for it, the best first, in lower case and without punctuation.
_NAMES = {
    "time": ("time", "timestamp", "timeus", "datetime", "utc", "t"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "height": ("height", "altitude", "alt", "altellipsoid"),
    "yaw": ("yaw", "heading"),
    "accuracy": ("accuracy", "eph"),
    "magnitude": ("magnitude", "power", "level"),
    **{name: (name,) for name in ("pitch", "roll", *QUATERNION, "phase", "signal")},
    **{name: (name,) for name in ("frequency", "polarization", "channel")},
}
_USUAL_UNITS = {"latitude": "degree", "longitude": "degree", "height": "m", "accuracy": "m"}
_USUAL_UNITS |= dict.fromkeys(QUATERNION, "1")
_NAME_AND_UNIT = re.compile(r"(.+?)\s*[\[(]([^\d\])][^\])]*)[\])]\s*")
_EPOCH = np.datetime64("1970-01-01")


@dataclass(frozen=True)
class Log:
    """A table's columns by role. ``what`` names it in messages."""

    what: str
    columns: dict[str, pd.Series]
    units: dict[str, str]

    def unit(self, role: str) -> str:
        if role not in self.units:
            example = {"time": "s", "magnitude": "dBm", "signal": "V", "frequency": "MHz"}.get(role, "degree")
            raise InputError(
                f"In {self.what}, {self.columns[role].name!r} has no unit. Name the column "
                f"'{role} [{example}]', or pass units={{'{role}': '{example}'}}."
            )
        return self.units[role]

    def raw(self, role: str) -> Array:
        """Numbers in the column's own unit; NaN where a cell is empty."""
        column = self.columns[role]
        numbers = pd.to_numeric(column, errors="coerce")
        if (bad := (numbers.isna() & column.notna()).to_numpy()).any():
            raise InputError(
                f"In {self.what}, {column.name!r} holds {column.iloc[bad.argmax()]!r} in data row {bad.argmax() + 1}; "
                "give a number, or leave the cell empty."
            )
        return np.asarray(numbers.to_numpy(complex if numbers.dtype.kind == "c" else float, na_value=np.nan))

    def numbers(self, role: str, unit: str) -> Array:
        return convert(self.raw(role), self.unit(role), unit, f"{role} of {self.what}")

    def seconds(self) -> tuple[Array, bool]:
        """The time stamps, and whether they are dates. Those count from 1970, in UTC."""
        column = self.columns["time"]
        if column.dtype.kind == "m":
            return column.dt.total_seconds().to_numpy(), False
        if column.dtype.kind != "M" and pd.to_numeric(column, errors="coerce").notna().any():
            return self.numbers("time", "s"), False
        return since_epoch(column, f"time of {self.what}"), True


def since_epoch(dates: Any, name: str) -> Array:
    try:
        parsed = pd.DatetimeIndex(pd.to_datetime(dates, utc=True, format="ISO8601"))
    except (ValueError, TypeError):
        raise InputError(f"{name} must be numbers, or dates such as 2024-05-17T14:30:00.25.") from None
    return (parsed.tz_localize(None).to_numpy() - _EPOCH) / np.timedelta64(1, "s")


def read_log(table: Any, what: str, columns: Mapping[str, str], units: Mapping[str, str]) -> Log:
    """``columns`` maps the table's names to roles, and ``units`` serves the columns that state none."""
    for role in (*columns.values(), *units):
        check_choice(role, _NAMES, "quantity in columns= or units=")
    what = str(table) if isinstance(table, str | os.PathLike) else what
    frame, stated = _frame(table, what)
    bare = {}
    for header in frame.columns:
        match = _NAME_AND_UNIT.fullmatch(str(header))
        bare[header] = re.sub(r"[\W_]", "", (match[1] if match else str(header)).lower())
        stated |= {header: match[2]} if match else {}
    headers = {}
    for role, names in _NAMES.items():
        given = [header for header in frame.columns if columns.get(header) == role]
        known = [header for name in names for header in frame.columns if bare[header] == name and header not in columns]
        if candidates := given or known:
            headers[role] = candidates[0]
    if "time" not in headers:
        listed = ", ".join(map(str, frame.columns))
        raise InputError(
            f"There is no time in {what}, which has: {listed}. Name it, as in columns={{'stamp': 'time'}}."
        )
    own = {role: stated[header] for role, header in headers.items() if header in stated}
    known_units = _USUAL_UNITS | dict(units) | _autopilot_units(set(bare.values())) | own
    return Log(what, {role: frame[header] for role, header in headers.items()}, known_units)


def _autopilot_units(names: set[str]) -> dict[str, str]:
    """PX4's and ArduPilot's exports state no units, and are known by their columns."""
    if "timestamp" in names and not names.isdisjoint(("eph", "veln", "quatresetcounter", "deltaqreset0")):
        return {"time": "us", **dict.fromkeys(ANGLES, "radian")}
    if "timeus" in names and names.isdisjoint(("time", "timestamp")):
        return {"time": "us", **dict.fromkeys(ANGLES, "degree")}
    return {}


def _frame(table: Any, what: str) -> tuple[pd.DataFrame, dict[Any, str]]:
    """The table, and the units that come with its columns."""
    try:
        if isinstance(table, str | os.PathLike):
            return _read_csv(Path(table).expanduser()), {}
        if isinstance(table, pd.DataFrame):
            return table.reset_index(drop=table.index.name is None or table.index.name in table.columns), {}
        if isinstance(table, xr.Dataset):
            variables = {name: v for name, v in plain_variables(table).variables.items() if v.ndim <= 1}
            stated = {name: v.attrs["units"] for name, v in variables.items() if "units" in v.attrs}
            return pd.DataFrame({name: v.values[()] for name, v in variables.items()}), stated
        if isinstance(table, Mapping):
            stated = {name: f"{value.units:~C}" for name, value in table.items() if is_quantity(value)}
            return pd.DataFrame({name: v.magnitude if name in stated else v for name, v in table.items()}), stated
    except (OSError, ValueError, pd.errors.ParserWarning) as error:
        raise InputError(f"{what} cannot be read as a table with a header and columns of one length: {error}") from None
    raise InputError(f"{what} must be a CSV file, a DataFrame, a Dataset or a dict; got a {type(table).__name__}.")


def _read_csv(path: Path) -> pd.DataFrame:
    raw = path.read_bytes()
    text = raw.decode("utf-16" if raw.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig", errors="replace")
    header, *rows = [line for line in text.splitlines() if line.strip() and not line.startswith("#")] or [""]
    separator = max(",;\t", key=header.count)
    decimal = "," if separator != "," and any(re.search(r"\d,\d", row) for row in rows) else "."
    # Rows that are longer than the header would otherwise be cut with a mere warning.
    with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
        content = StringIO("\n".join([header, *rows]))
        return pd.read_csv(content, sep=separator, decimal=decimal, index_col=False, skipinitialspace=True)
