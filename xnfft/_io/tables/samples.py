"""Samples in any order, arranged into a campaign that does not depend on that order."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xnfft._datasets.campaign import DIMS, GATE_ERROR
from xnfft._datasets.schema import schema_name
from xnfft._util.errors import InputError
from xnfft._util.resources import check_memory
from xnfft._util.types import Array

# With more gaps than this, each sample gets a position of its own.
_MOST_GAPS = 0.5


@dataclass(frozen=True)
class Samples:
    """One entry for each sample, in Hz and m. Equal ``place``, ``slot`` and ``channel`` make one of the dimensions.

    ``values`` has the columns magnitude and phase, or the one column signal, or none. ``row`` is the sample's
    place among the table's rows, and ``batch`` its place among the further dimensions.
    """

    frequency: Array
    points: Array
    polarization: Array
    place: Array
    slot: Array
    channel: Array
    values: Array
    row: Array
    batch: Array
    boresight: Array | None = None
    group: Array | None = None

    def __getitem__(self, rows: Array) -> "Samples":
        return Samples(*(None if (v := getattr(self, f.name)) is None else v[rows] for f in fields(self)))  # type: ignore[arg-type]

    @staticmethod
    def stacked(parts: list["Samples"]) -> "Samples":
        columns = ([getattr(part, entry.name) for part in parts] for entry in fields(Samples))
        return parts[0] if len(parts) == 1 else Samples(*(None if c[0] is None else np.concatenate(c) for c in columns))  # type: ignore[arg-type]


@dataclass(frozen=True)
class RowLabels:
    """What a table says about each of its rows, beside the samples.

    Attributes
    ----------
    time
        When the row was measured. Without it, the rows' order counts if they were ``acquired`` in that order.
    position
        Numbers that tell the visits of one place apart.
    channel
        The channels' own names.
    batch, kept
        The labels of further dimensions, and further variables and coordinates.
    """

    time: xr.Variable | None = None
    acquired: bool = False
    position: Array | None = None
    channel: Array | None = None
    batch: Mapping[str, xr.Variable] = field(default_factory=dict)
    kept: xr.Dataset = field(default_factory=xr.Dataset)


def ranks(*keys: Array) -> Array:
    """Consecutive numbers from zero that order the rows by their keys, and are equal where all keys are."""
    combined, count = np.zeros(len(keys[0]), dtype=np.int64), 1
    for key in map(np.ascontiguousarray, keys):
        if count == len(key):
            break
        # Most keys split nothing that the earlier ones have not, which is quick to see.
        typical = np.empty(count, dtype=key.dtype)
        typical[combined] = key
        if (typical[combined] != key).any():
            codes, size = _numbered(key)
            combined, count = (codes, size) if count == 1 else _numbered(combined * size + codes)
    return combined


def _numbered(key: Array) -> tuple[Array, int]:
    """Each value's place among the sorted, distinct values, and their count: by a table, by hashing or by sorting."""
    if key.dtype.kind == "i" and key.min() >= 0 and key.max() < 8 * key.size:
        seen = np.zeros(key.max() + 1, dtype=bool)
        seen[key] = True
        places = np.cumsum(seen)
        return places[key] - 1, int(places[-1])
    if np.unique(key[:: len(key) // 2000 + 1]).size < 1200:
        codes, values = pd.factorize(key, sort=True, use_na_sentinel=False)
    else:
        values, codes = np.unique(key, return_inverse=True)
    return codes, len(values)


def _rank_within(outer: Array, *keys: Array) -> Array:
    combined = ranks(outer, *keys)
    first = np.full(outer.max() + 1, combined.max())
    np.minimum.at(first, outer, combined)
    return combined - first[outer]


def arrange(samples: Samples, variables: dict[str, str], coherent_dims: str | None, labels: RowLabels) -> xr.Dataset:
    """``variables`` gives the name and unit of each column of the values."""
    tone = ranks(samples.frequency)
    sample = ranks(samples.place, samples.channel, samples.slot, *samples.points.T)
    repeat = np.zeros_like(sample)
    if (cell := ranks(sample, tone, samples.batch)).max() + 1 < cell.size:
        # The visits of a place are counted in their order, so that each has one time.
        visits = [labels.position, None if labels.time is None else ranks(labels.time.values)]
        ties = [np.nan_to_num(key[samples.row]) for key in visits if key is not None]
        repeat = _rank_within(cell, *ties, samples.row, np.arange(cell.size))
    position, channel = ranks(samples.place, repeat), ranks(samples.channel)
    slot, shared_slots = _rank_within(ranks(position, channel), sample), ranks(samples.slot)
    distinct = ranks(sample, repeat)
    aligned = shared_slots.max() == slot.max() and ranks(position, channel, shared_slots).max() == distinct.max()
    index = [tone, position, shared_slots if aligned else slot, channel]
    flat = distinct.max() + 1 < _MOST_GAPS * np.prod([axis.max() + 1.0 for axis in index[1:]])
    if flat:
        index = [tone, distinct, np.zeros_like(tone), np.zeros_like(tone)]
    if coherent_dims is not None and samples.group is None:
        along = [dim in coherent_dims for dim in DIMS[1:]]
        if (flat and len(set(along)) > 1) or (not aligned and along[0] and not along[1]):
            raise InputError(
                f"The rows do not form a grid of positions and polarizations, so coherent_dims={coherent_dims!r} "
                "is ambiguous. Add a column group, with one label for the samples whose phases agree."
            )
    further = tuple(axis.size for axis in labels.batch.values())
    shape = (int(np.prod(further)), *(int(axis.max()) + 1 for axis in index))
    index, dims = [samples.batch, *index], (*labels.batch, *DIMS)
    fix = "The frequencies were sampled at different places; open one at a time with frequency=."
    check_memory(40.0 * np.prod(shape, dtype=float), "This table as a campaign", fix)

    def gridded(values: Array, first: int = 0) -> Array:
        grid = np.full(shape[first:], np.nan, dtype=values.dtype)
        grid[tuple(index[first:])] = values
        return grid if first else grid.reshape(further + shape[1:])

    frequencies = np.empty(shape[1])
    frequencies[tone] = samples.frequency
    coords: dict[str, Any] = {"frequency": ("frequency", frequencies, {"units": "Hz"})}
    for prefix, vectors in (("", samples.points), ("p", samples.polarization), ("n", samples.boresight)):
        for axis, values in zip("xyz", () if vectors is None else vectors.T, strict=False):
            variable = xr.Variable(DIMS[1:], gridded(values + 0.0, 2), {"units": "1" if prefix else "m"})
            coords[prefix + axis] = squeezed(variable, keep=() if prefix else ("position",))
    data: dict[str, Any] = {
        name: (dims, gridded(values), {"units": unit})
        for (name, unit), values in zip(variables.items(), samples.values.T, strict=True)
    }
    if samples.group is not None:
        groups = gridded(samples.group)
        data["coherence_group"] = (dims, groups if np.isnan(groups).any() else groups.astype(int), {"units": "1"})
    for name, kept in labels.kept.variables.items():
        is_coordinate = name in labels.kept.coords
        own = ("frequency",) if name == GATE_ERROR else () if is_coordinate else ("position",)
        # Text and booleans have no NaN for the gaps, so their numbers stand in.
        cells, values = np.unique(kept.values, return_inverse=True) if kept.dtype.kind in "Ub" else (None, kept.values)
        variable = squeezed(xr.Variable(dims, gridded(values[samples.row] + 0.0), kept.attrs), keep=own)
        if cells is not None:
            cells = np.append(cells, np.zeros(1, cells.dtype))
            variable = variable.copy(data=cells[np.nan_to_num(variable.values, nan=-1).astype(int)])
        (coords if is_coordinate else data)[str(name)] = variable
    coords |= {**labels.batch, **_time(labels, samples.row, index[2])}
    if labels.channel is not None:
        place = 2 if flat else 4
        names = np.empty(shape[place], dtype=labels.channel.dtype)
        names[index[place]] = labels.channel[samples.row]
        if flat or names.dtype.kind == "U" or not np.array_equal(names, np.arange(names.size)):
            coords["channel_label" if flat else "channel"] = (DIMS[place - 1], names)
    return xr.Dataset(data, coords, {"nfft_schema": schema_name("campaign"), "time_convention": "+jwt"})


def _time(labels: RowLabels, rows: Array, positions: Array) -> dict[str, xr.Variable]:
    """When each position was first visited. Sorting has lost nothing if that is their order anyway."""
    if labels.time is None and not labels.acquired:
        return {}
    times = rows if labels.time is None else labels.time.values[rows]
    first = np.full(positions.max() + 1, times.max())
    np.minimum.at(first, positions, times)
    if labels.time is not None:
        return {"time": xr.Variable("position", first, labels.time.attrs)}
    return {} if (np.diff(first) >= 0).all() else {"time": xr.Variable("position", ranks(first), {"units": "1"})}


def squeezed(variable: xr.Variable, keep: tuple[str, ...] = ()) -> xr.Variable:
    """Without the dimensions along which it has one value, gaps aside."""
    for dim in [dim for dim in variable.dims if dim not in keep]:
        axis = variable.get_axis_num(dim)
        low, high = np.fmin.reduce(variable.values, axis), np.fmax.reduce(variable.values, axis)
        if np.array_equal(low, high, equal_nan=True):
            variable = xr.Variable([other for other in variable.dims if other != dim], low, variable.attrs)
    return variable
