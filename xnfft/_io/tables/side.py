"""Columns beside the samples and their places: times, labels, further dimensions and further variables."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from xnfft._datasets.campaign import DIMS
from xnfft._io.tables.columns import Columns
from xnfft._io.tables.names import BATCH_MARK, COORDINATE_MARK, KEEP_MARK, TIME_UNITS, known_unit
from xnfft._io.tables.samples import ranks
from xnfft._io.tables.stamps import calendar_readings, joined_texts, time_of_day
from xnfft._io.tables.table import Table
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array


def read_labels(columns: Columns, role: str, used: Array) -> tuple[Array, Array] | None:
    """A number for each row, NaN where there is no label, and each row's label. Whole numbers stay as they are."""
    if role not in columns.roles:
        return None
    column = columns.table.columns[columns.roles[role]]
    if role == "position" and "channel" not in columns.roles and column.dtype.kind == "f" and (column % 1 > 0).any():
        return None  # a place along some axis, not a label
    index = columns.take(role)
    if column.dtype.kind in "fiu" and not (np.abs(column) > 2**53).any() and not (column % 1 > 0).any():
        return column[used].astype(float), column[used]
    texts = columns.table.mapped(index, str)[used]
    if role != "group":
        texts = _one_spelling(texts)
    elif np.unique(_one_spelling(texts)).size < np.unique(texts).size:
        # To merge them would claim a coherence that the file may not mean.
        warn(f"Some labels in the column {columns.table.names[index]!r} differ only in letter case; they stay apart.")
    return np.where(texts == "", np.nan, np.unique(texts, return_inverse=True)[1]), texts


def _one_spelling(texts: Array) -> Array:
    """Labels that differ only in letter case or blanks take the spelling that comes first."""
    codes, labels = pd.factorize(texts)
    first: dict[str, str] = {}
    return np.array([first.setdefault("".join(label.casefold().split()), label) for label in labels])[codes]


def read_batch(columns: Columns, used: Array, keys: list[Array]) -> tuple[Array, dict[str, xr.Variable]]:
    """Each row's place among the further dimensions, and their labels. ``keys`` tell the samples apart without them."""
    table, places = columns.table, np.zeros(used.sum(), dtype=int)
    coords: dict[str, xr.Variable] = {}
    for index, meaning in columns.side.items():
        if meaning.role != "batch":
            continue
        values = table.columns[index][used]
        values = values if values.dtype.kind in "fiu" else _one_spelling(table.mapped(index, str)[used])
        codes, labels = pd.factorize(values)
        declared = index in columns.chosen or table.names[index].lower().endswith(BATCH_MARK)
        # A port that merely goes with the polarization is no dimension.
        if not declared and ranks(*keys, codes + 1).max() == ranks(*keys).max():
            continue
        if (empty := (codes < 0) | (values == "" if values.dtype.kind == "U" else False)).any():
            raise table.error(np.flatnonzero(used)[empty.argmax()], f"the column {table.names[index]!r} is empty.")
        _check_name(meaning.component, coords)
        columns.used.add(index)
        places = places * labels.size + codes
        attrs = {"units": meaning.unit} if meaning.unit else {}
        coords[meaning.component] = xr.Variable(meaning.component, np.array(list(labels)), attrs)
    return places, coords


def read_kept(columns: Columns, used: Array) -> xr.Dataset:
    """Further variables and coordinates, with a value for each used row."""
    kept: dict[str, xr.Variable] = {}
    for index, meaning in columns.side.items():
        column = columns.table.columns[index]
        if meaning.role not in ("keep", "coordinate"):
            continue
        if index in columns.chosen or columns.table.names[index].lower().endswith((KEEP_MARK, COORDINATE_MARK)):
            _check_name(meaning.component, kept)
            column = kept_values(columns.table, index)
        elif column.dtype.kind in "fiu" and meaning.component not in kept:
            column = column.astype(float)
        else:
            continue
        columns.used.add(index)
        unit = {"c": "degC", "k": "K", "f": "degF", "°f": "degF"}.get(str(meaning.unit), meaning.unit)
        kept[meaning.component] = xr.Variable("row", column[used], {"units": unit} if unit else {})
    coords = {meaning.component for meaning in columns.side.values() if meaning.role == "coordinate"}
    return xr.Dataset(
        {name: own for name, own in kept.items() if name not in coords}, {n: kept[n] for n in sorted(coords)}
    )


def kept_values(table: Table, index: int) -> Array:
    """A column as booleans, as real or complex numbers, or as text."""
    if table.columns[index].dtype.kind == "b":
        return table.columns[index]
    if table.holds_numbers(index) or table.is_empty(index):
        return table.numbers(index, allow_complex=True)
    return table.mapped(index, str)


def is_free_name(name: str) -> bool:
    """Whether a further variable or dimension may have it."""
    ours = (*DIMS, "magnitude", "phase", "signal", "coherence_group", "time", "axis", "theta", "phi")
    return name not in ours and not re.fullmatch("[pn]?[xyz]|", name)


def _check_name(name: str, others: dict[str, xr.Variable]) -> None:
    if name in others or not is_free_name(name):
        raise InputError(f"The name {name!r} is taken. Give that column another in the file, or drop it with columns=.")


def read_time(columns: Columns, used: Array) -> xr.Variable | None:
    """For each used row: a number with a unit, or a date. None if there is no such column, or it cannot be read."""
    found = {role: [i for i, meaning in columns.side.items() if meaning.role == role] for role in ("date", "time")}
    indices = [own[0] for own in found.values() if own]
    if not indices:
        return None
    table, last = columns.table, indices[-1]
    if table.columns[last].dtype.kind in "fiu":
        if not found["time"]:
            return None
        indices, unit = [last], columns.side[last].unit or columns.units.get("time")
        unit = known_unit(str(unit)) if known_unit(str(unit)) in TIME_UNITS else "1"
        time = xr.Variable("row", table.columns[last][used].astype(float), {"units": unit})
    else:
        time = _from_text(table, indices, used)
    columns.used.update(indices)
    if time.isnull().any():
        row = np.flatnonzero(used)[time.isnull().values.argmax()]
        warn(f"The time in {table.place(row)} cannot be read, so the order of the rows stands for time.")
        return None
    # A date alone orders nothing.
    return time if (time != time[0]).any() or time.size == 1 else None


def _from_text(table: Table, indices: list[int], used: Array) -> xr.Variable:
    texts = joined_texts(table, indices)[used].reset_index(drop=True)
    if (of_day := time_of_day(texts)) is not None:
        return xr.Variable("row", of_day, {"units": "s"})
    readings = calendar_readings(texts)
    if re.match(r"\d{4}\D", texts[0]):
        return xr.Variable("row", readings[0])
    # 01/02/2024 may be either of two days. The true reading spans the shorter time, and only differences count.
    seconds = [(dates - dates[0]) / np.timedelta64(1, "s") for dates in readings]
    return xr.Variable("row", min(seconds, key=lambda own: np.nan_to_num(np.ptp(own), nan=np.inf)), {"units": "s"})
