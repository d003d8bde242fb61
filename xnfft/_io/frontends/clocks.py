"""The time stamps of a log, and which of its clocks the readings go by."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from xnfft._io.frontends.log_names import bare
from xnfft._io.frontends.logs import Log
from xnfft._io.tables.stamps import calendar_readings, joined_texts, time_of_day
from xnfft._io.tables.table import MISSING
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array
from xnfft._util.units import as_scalar

_EPOCH = np.datetime64("1970-01-01")
# In seconds. No clock has run for thirty years, so a larger number counts from 1970.
_UNIX_TIME = 1e9
# In seconds. Clocks that agree as well as this are one.
_SAME_CLOCK = 1e-3


def seconds_of(log: Log) -> tuple[Array, bool]:
    """The time stamps, and whether they are dates. Those count from 1970, in UTC."""
    index = log.columns["time"]
    column = log.table.columns[index]
    if column.dtype.kind in "Mm":
        return _seconds(column), column.dtype.kind == "M"
    if log.table.holds_numbers(index):
        return log.numbers("time", "s"), False
    texts = joined_texts(log.table, [index])
    empty = texts.isin([*MISSING, "NaT"]).to_numpy()
    if "date" in log.columns and time_of_day(texts) is not None:
        texts = joined_texts(log.table, [log.columns["date"], index])
    of_day = time_of_day(texts)
    readings = [of_day] if of_day is not None else [_seconds(dates) for dates in calendar_readings(texts)]
    whole = [seconds for seconds in readings if (np.isfinite(seconds) | empty).all()]
    if not whole:
        row = max(int((np.isnan(seconds) & ~empty).argmax()) for seconds in readings)
        raise InputError(
            f"In {log.what}, {log.table.place(row)} has the time {texts[row]!r}. Give numbers, times of day such as "
            "14:30:00.25, or dates such as 2024-05-17T14:30:00.25."
        )
    if not np.array_equal(whole[0], whole[-1], equal_nan=True):
        raise InputError(
            f"In {log.what}, the date {texts[empty.argmin()]!r} may have the day or the month first. "
            "Save the dates as in 2024-05-17T14:30:00.25."
        )
    return whole[0], of_day is None


def _seconds(values: Array) -> Array:
    return (values - _EPOCH if values.dtype.kind == "M" else values) / np.timedelta64(1, "s")


def readable_clocks(log: Log) -> list[tuple[Log, Array, bool]]:
    """The log on each clock that can be read, with its seconds and whether they are dates."""
    found, errors = [], []
    for own in map(log.on_clock, log.clocks):
        try:
            found.append((own, *seconds_of(own)))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def on_readings_clock(logs: Sequence[Log], times: Array, dated: bool, offset: Any) -> tuple[list[Log], Array]:
    """Each log on that of its clocks which covers the readings, and the readings' times on that clock."""
    seconds, start = _offset(offset)
    counts_dates = _counts_dates(times, dated)
    times = times - (seconds if start is None else start if counts_dates else -start)
    each = [readable_clocks(log) for log in logs]
    if start is not None:
        each = [[clock for clock in own if _counts_dates(*clock[1:]) != counts_dates] for own in each]
        if not all(each):
            raise InputError(
                "clock_offset is a date, but both clocks count alike; give their difference, such as '18 s'."
            )
    shared = set.intersection(*({bare(log.name("time")) for log, _, _ in own} for own in each))
    return [_covering(own, times, shared) for own in each], times


def _counts_dates(times: Array, dated: bool) -> bool:
    return dated or bool((times > _UNIX_TIME).any())


def _covering(clocks: list[tuple[Log, Array, bool]], times: Array, shared: set[str]) -> Log:
    # A clock that waits for its first fix stands at zero until then, and must not seem to span the decades between.
    spans = [own[own > _UNIX_TIME] if _counts_dates(own, dated) else own[np.isfinite(own)] for _, own, dated in clocks]
    counts = [np.sum((times >= own.min(initial=np.inf)) & (times <= own.max(initial=-np.inf))) for own in spans]
    fitting = [clock for clock, count in zip(clocks, counts, strict=True) if 2 * count >= max(counts)]
    (log, seconds, _), *rivals = sorted(fitting, key=lambda clock: bare(clock[0].name("time")) not in shared)
    for other, own, _ in rivals:
        if max(counts) and (apart := np.nanmax(np.abs(own - seconds), initial=0)) > _SAME_CLOCK:
            warn(
                f"In {log.what}, the clocks {log.name('time')!r} and {other.name('time')!r} both cover the readings, "
                f"and differ by up to {apart:.3g} s. The first was taken; choose one, as in "
                f"columns={{{other.name('time')!r}: 'time'}}."
            )
    return log


def _offset(offset: Any) -> tuple[float, float | None]:
    """A difference in seconds; or else the date at which the clock without dates started."""
    if isinstance(offset, timedelta | np.timedelta64):
        return float(pd.Timedelta(offset).total_seconds()), None
    if not isinstance(offset, datetime | np.datetime64) and not (isinstance(offset, str) and ":" in offset):
        return as_scalar(offset, "s", "clock_offset"), None
    text = str(offset).strip()
    start = _seconds(calendar_readings(pd.Series([text]))[0])[0] if re.match(r"\d{4}\D", text) else np.nan
    if np.isnan(start):
        raise InputError(f"clock_offset={offset!r} is neither seconds nor a date such as 2024-05-17T14:30:00.25.")
    return 0.0, float(start)
