"""A campaign from a table, long or with columns for each frequency and component."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from xnfft._forward.geometry.directions import normalized
from xnfft._io.options import Options, listed_directions
from xnfft._io.tables.columns import Columns
from xnfft._io.tables.geometry import AXES, Places, labelled_polarizations, read_places, read_vectors
from xnfft._io.tables.samples import RowLabels, Samples, arrange, ranks
from xnfft._io.tables.side import read_batch, read_kept, read_labels, read_time
from xnfft._io.tables.table import Table
from xnfft._io.tables.values import as_field, find_series, read_series
from xnfft._util.errors import InputError
from xnfft._util.types import Array

# Keys of the encoding: whether the scan is a sphere or a cylinder, whose distance is its radius; and the axis of a
# plane for which the table has no column.
CURVED, NORMAL = "curved", "normal"


def table_campaign(table: Table, options: Options, directions: Array | None = None) -> xr.Dataset:
    """With ``directions``, these are the rows' polarizations, and the column of polarizations only orders them."""
    columns = Columns(table, options)
    columns.check(options)
    found = find_series(columns, options)
    field = next((component[0] for component, _ in found if component[:1] in ("e", "h")), options.field or "").lower()
    series = {key: as_field(read_series(columns, parts), field) for key, parts in found.items()}
    variables = next(iter(series.values())).variables
    if any(other.variables != variables for other in series.values()):
        raise InputError("The columns of samples differ in kind or unit; keep one kind with columns=.")
    used = _used_rows(columns, [own.values for own in series.values()])
    places = read_places(columns, used, options)
    if directions is None:
        stated = _stated_polarizations(columns, used, places, options)
    else:
        stated = directions[used], table.codes(columns.take("polarization"))[used]
    wide = any(frequency is not None for _, frequency in series)
    tones = None if all(frequency for _, frequency in series) else columns.frequencies(used, options)
    rows, labels = _rows(
        columns, used, places, options, [key for key in (tones, stated and stated[1]) if key is not None]
    )
    named = len({component for component, _ in series}) > 1

    parts = []
    slot: Array | int
    for (component, frequency), own in series.items():
        if component[1:] in AXES and (named or stated is None):
            vectors, slot = places.direction(component[1:], "polarization"), AXES.index(component[1:])
        elif component[:1] == field and component and component[1:] not in AXES:
            raise InputError(
                "Circular and Ludwig 3 components are read for far fields only; pass kind='pattern'. For a scan, "
                "rename the column with columns=, state polarization=, and give a circular probe's model to retrieve."
            )
        else:
            vectors, slot = stated or (places.direction(options.stated_polarization(), "polarization"), 0)
        frequencies = np.broadcast_to(np.asarray(tones if frequency is None else frequency), used.sum())
        slots = np.broadcast_to(slot, frequencies.shape)
        parts.append(replace(rows, frequency=frequencies, polarization=vectors, slot=slots, values=own.values[used]))
    samples = Samples.stacked(parts)
    if (stated is not None or any(key[0][1:] in AXES for key in series)) and options.polarization is not None:
        samples = _picked(samples, places, options)
    if samples.group is not None and (wide or options.coherent_dims is not None):
        samples = _split_groups(samples, options)
    ds = arrange(samples, variables, options.coherent_dims, labels)
    ds.encoding[CURVED] = places.is_curved
    ds.encoding[NORMAL] = next((axis for axis in columns.coordinates() if axis not in columns.roles), None)
    return ds


def _used_rows(columns: Columns, series: list[Array]) -> Array:
    """All but the rows that have neither a sample nor a position."""
    empty = np.all([np.isnan(values).all(axis=1) & bool(values.size) for values in series], axis=0)
    if empty.all():
        raise InputError("Every sample is empty.")
    if empty.any():
        own = [columns.roles[role] for role in columns.coordinates() if role in columns.roles]
        empty &= np.isnan([columns.table.numbers(index) for index in own]).any(axis=0)
    return ~empty


def _rows(
    columns: Columns, used: Array, places: Places, options: Options, keys: list[Array]
) -> tuple[Samples, RowLabels]:
    """What the series of a row have in common. ``keys`` tell rows apart, as their places and channels do."""
    (channel, names), (position, _), (group, _) = (
        read_labels(columns, role, used) or (None, None) for role in ("channel", "position", "group")
    )
    place = ranks(*places.keys) if channel is None or position is None else ranks(position)
    boresight = read_vectors(columns, used, "n")
    if options.boresight is not None:
        boresight = places.direction(options.boresight, "boresight")
    zeros = np.zeros(len(place))
    channel = zeros if channel is None else channel
    keys = [place, np.nan_to_num(channel, nan=-1), *keys]
    batch, further = read_batch(columns, used, keys)
    visits = position if position is not None else group
    labels = RowLabels(
        read_time(columns, used), columns.table.acquired, visits, names, further, read_kept(columns, used)
    )
    columns.report_unused([*keys, batch], used)
    row = np.arange(len(place))
    return Samples(zeros, places.points, zeros, place, zeros, channel, zeros, row, batch, boresight, group), labels


def _stated_polarizations(
    columns: Columns, used: Array, places: Places, options: Options
) -> tuple[Array, Array] | None:
    if (vectors := read_vectors(columns, used, "p")) is not None:
        return vectors, ranks(*-vectors.T)
    return labelled_polarizations(columns, used, places, options) if "polarization" in columns.roles else None


def _picked(samples: Samples, places: Places, options: Options) -> Samples:
    """The samples along the directions of ``polarization=``."""
    if isinstance(options.polarization, Mapping):
        return samples
    own, keep = normalized(samples.polarization).reshape(-1, *places.points.shape), np.False_
    for name in listed_directions(options.polarization):
        keep = keep | (np.abs(np.sum(own * normalized(places.direction(name, "polarization")), axis=-1)) > 1 - 1e-6)
    if not keep.any():
        raise InputError(f"The file states its own polarizations, and none is polarization={options.polarization!r}.")
    return samples[keep.reshape(-1)]


def _split_groups(samples: Samples, options: Options) -> Samples:
    """Groups that end at each frequency, unless the user says that frequencies are coherent."""
    if "frequency" in (options.coherent_dims or ""):
        return samples
    assert samples.group is not None
    return replace(samples, group=np.where(np.isnan(samples.group), np.nan, ranks(samples.frequency, samples.group)))
