"""Dates and times of day, from the text of a table's cells."""

import re
import warnings

import numpy as np
import pandas as pd

from xnfft._io.tables.table import Table
from xnfft._util.types import Array

_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d*)?))?(?: ?([AaPp])[Mm])?")
_DAY = 86400.0


def joined_texts(table: Table, indices: list[int]) -> pd.Series:
    """The cells of a time, or of a date and a time that stand apart, with a decimal point."""
    parts = [pd.Series(table.mapped(index, str)) for index in indices]
    # A spreadsheet gives a bare date the time of midnight.
    texts = parts[0] if len(parts) == 1 else parts[0].str.removesuffix(" 00:00:00") + " " + parts[1]
    return texts.str.replace(r"(?<=:\d\d),", ".", regex=True)


def _first(texts: pd.Series) -> str:
    return next((text for text in texts if text[:1].isalnum() and re.search(r"\d", text)), "")


def time_of_day(texts: pd.Series) -> Array | None:
    """Seconds from the first midnight, NaN for a cell that is no time. None if these are not times of day."""
    if not _CLOCK.fullmatch(_first(texts)):
        return None
    fields = texts.str.extract(f"^{_CLOCK.pattern}$")
    hours, minutes, seconds = fields[[0, 1, 2]].astype(float).fillna({2: 0}).to_numpy().T
    hours = np.where(fields[3].isna(), hours, hours % 12 + 12 * fields[3].isin(["P", "p"]).to_numpy())
    times = 3600 * hours + 60 * minutes + seconds
    times[np.isfinite(times)] = np.unwrap(times[np.isfinite(times)], period=_DAY)
    return times


def calendar_readings(texts: pd.Series) -> list[Array]:
    """The dates in UTC, NaT for a cell that is none. There are two readings if the day or the month may come first."""
    first = _first(texts)
    if re.match(r"\d{4}\D", first):
        return [_dates(texts.str.replace("/", "-").str.removesuffix(" UTC"), format="ISO8601")]
    # Only those who put the day first write points.
    orders = (True,) if re.match(r"\d+\.\d+\.", first) else (True, False)
    # pandas takes its format from the first cell, so all need a fraction of a second or none.
    texts = texts.str.replace(r"(:\d\d:\d\d)(?![.\d])", r"\1.0", regex=True)
    return [_dates(texts, dayfirst=order) for order in orders]


def _dates(texts: pd.Series, **how: object) -> Array:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # pandas comments on the order that it finds
        dates = pd.to_datetime(texts, errors="coerce", utc=True, **how)
    return dates.dt.tz_localize(None).to_numpy().astype("datetime64[ns]")
