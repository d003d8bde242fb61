"""A campaign from a flight log and a receiver's readings."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xnfft._datasets.campaign import DIMS, read_frequencies
from xnfft._datasets.plain import like, plain_variables
from xnfft._datasets.schema import schema_name
from xnfft._datasets.summary import validate
from xnfft._io.frontends.clocks import on_readings_clock, readable_clocks, seconds_of
from xnfft._io.frontends.fixes import check_geodetic
from xnfft._io.frontends.flight_checks import NEEDED_ACCURACY, check_flight, covered
from xnfft._io.frontends.logs import Log, read_log
from xnfft._io.frontends.track import attitude_record, place_record, poses
from xnfft._io.options import Options
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import SPEED_OF_LIGHT, Array, Measure
from xnfft._util.units import as_array, as_scalar, as_vector

_DIRECTIONS = dict(zip(("forward", "right", "down", "back", "left", "up"), [*np.eye(3), *-np.eye(3)], strict=True))
# In metres. Even RTK scatters by a few centimetres.
_LEAST_JUMP = 0.1


def flight_campaign(
    log: Any,
    readings: Any,
    *,
    antenna: Sequence[Measure],
    polarization: Any,
    boresight: Any = None,
    probe_offset: Measure = (0, 0, 0),
    stabilized: bool = False,
    clock_offset: Any = 0,
    max_gap: Measure = None,
    x_bearing: Measure = 90,
    frequency: Measure = None,
    coherent_dims: str | Sequence[str] | None = None,
    aut_size: Measure = None,
    aut_center: Measure = (0, 0, 0),
    columns: Mapping[Any, str | None] | Sequence[str | None] | None = None,
    units: Mapping[str, str] | None = None,
    sheet: str | Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """A campaign from an aircraft's log and the readings of a receiver with a clock of its own.

    The campaign's origin is at ``antenna``, with x east, y north and z up. Vectors on the aircraft are
    (forward, right, down), or a word: ``"forward"``, ``"back"``, ``"right"``, ``"left"``, ``"down"``, ``"up"``.

    Parameters
    ----------
    log
        A table with ``time``, ``latitude``, ``longitude`` and ``height`` on WGS 84, and ``yaw``, ``pitch`` and ``roll``
        or a quaternion: a text, Excel, MATLAB or NetCDF file, a DataFrame, a Dataset or a dict. Or a list of these, if
        the attitude is logged apart. The CSV exports of PX4 and ArduPilot are read as they are. Rows that have no fix
        or that jump off the track are left out, with a warning.
    readings
        Such a table with ``time`` and ``magnitude`` (and ``phase``, or a complex ``signal``), and optionally
        ``frequency``, ``polarization`` and ``channel``. Or a Dataset with a campaign's samples along ``time``.
    antenna
        The latitude, longitude and height of the origin. The height must count from the same level as the log's.
    polarization, boresight
        The field direction that the probe receives and, optionally, where it looks: one direction, a list with one
        for each polarization, or an array of shape (polarization, channel, 3).
    probe_offset
        From the point whose position is logged to the probe: one vector, or one for each channel.
    stabilized
        Whether the probe hangs level, and follows the yaw alone.
    clock_offset
        What the receiver's clock reads less what the log's reads. If one has dates and the other counts from its
        start, the date of that start.
    max_gap
        The longest pause in the log to interpolate across. By default, five of its usual steps.
    x_bearing
        The compass bearing of the x axis, from true north.
    frequency
        The frequency, if the readings state none.
    coherent_dims
        The dimensions along which phases agree, such as ``"channel"``. Needed if there are phases.
    aut_size, aut_center
        A box that holds the antenna, in the campaign's frame.
    columns, units
        For tables that are not understood: their names' meanings, such as ``{"alt_ellipsoid": "height"}``, and the
        units of columns that state none, such as ``{"time": "ms", "yaw": "degree"}``. None drops a column.
        A list names all columns of a table that has no header.
    sheet, decimal, encoding
        As for :func:`open_dataset`. Two sheets are named as in ``{"log": "GPS", "readings": "Receiver"}``.

    Returns
    -------
    xarray.Dataset
        A campaign with a position for each time stamp of the readings, and their ``time``. Readings that the log
        does not cover are left out, with a warning.

    Examples
    --------
    >>> log = {"time [s]": [0, 2], "lat": [48, 48.0001], "lon": 11, "alt": 520, "yaw [deg]": 90}
    >>> readings = {"time [s]": [10.5, 11.0], "magnitude [dBm]": [-41.0, -42.5]}
    >>> ds = flight_campaign(
    ...     log, readings, antenna=(48, 11, 500), polarization="forward", probe_offset=[0, 0, 0.5], stabilized=True,
    ...     clock_offset="10 s", frequency="150 MHz",
    ... )
    >>> ds.y.values.round(2), ds.z.values.round(2), ds.px.values.round(2)
    (array([2.78, 5.56]), array([19.5, 19.5]), array([1., 1.]))
    """
    if decimal is not None:
        check_choice(decimal, ".,", "decimal=")
    origin, sheets = _origin(antenna), _sheets(sheet)
    options = Options(columns=columns, units=units, decimal=decimal, sheet=sheets.get("log"))
    tables = log if isinstance(log, list | tuple) else [log]
    logs = [read_log(table, "the log", options, encoding) for table in tables]
    if not logs:
        raise InputError("The list of logs is empty.")
    ds, stamps = _read_readings(readings, frequency, replace(options, sheet=sheets.get("readings")), encoding)
    logs, times = on_readings_clock(logs, *seconds_of(stamps), clock_offset)
    wavelength = SPEED_OF_LIGHT / read_frequencies(ds).max()
    accuracy = NEEDED_ACCURACY * wavelength
    place = place_record(logs, origin, max(accuracy, _LEAST_JUMP), accuracy)
    attitude = attitude_record(logs, place, stabilized)
    gap = None if max_gap is None else as_scalar(max_gap, "s", "max_gap", positive=True)
    kept = covered(times, [place] if attitude is None else [place, attitude], gap)
    ds, times = ds.isel(position=kept), times[kept]

    mounting = {"": _offsets(probe_offset), "p": _directions(polarization, "polarization")}
    mounting |= {} if boresight is None else {"n": _directions(boresight, "boresight")}
    if attitude is None and not (stabilized and all(not vectors[..., :2].any() for vectors in mounting.values())):
        raise InputError(
            "The log has no attitude, so the probe's direction is unknown. Name the column of the yaw with columns=, "
            "or add the log of the attitude. Only a vertical probe with stabilized=True needs none."
        )
    points, turns = poses(place, attitude, times, origin)
    check_flight(points, times, place, wavelength)
    bearing = np.radians(as_scalar(x_bearing, "degree", "x_bearing"))
    frame = np.array([[np.sin(bearing), np.cos(bearing), 0], [-np.cos(bearing), np.sin(bearing), 0], [0, 0, 1]])
    for prefix, vectors in mounting.items():
        turned = np.einsum("tij,pcj->tpci", frame @ turns, vectors) + (
            0 if prefix else (points @ frame.T)[:, None, None]
        )
        ds = ds.assign_coords(_coordinates(prefix, turned, ds))

    if aut_size is not None:
        box = {"aut_size": aut_size, "aut_center": aut_center}
        ds = ds.assign_coords({name: ("axis", as_vector(v, "m", name), {"units": "m"}) for name, v in box.items()})
        ds = ds.assign_coords(axis=list("xyz"))
    site = dict(zip(("origin_latitude", "origin_longitude", "origin_height"), origin.tolist(), strict=True))
    ds = _with_coherence(ds, coherent_dims).assign_attrs(site, x_bearing=np.degrees(bearing).item())
    ds.attrs["nfft_schema"] = schema_name("campaign")
    validate(ds)
    ds = like(ds, readings) if isinstance(readings, xr.Dataset) else ds
    files = [Path(table).name for table in (*tables, readings) if isinstance(table, str | os.PathLike)]
    ds.encoding["input_files"] = files
    return ds


def _sheets(sheet: str | Mapping[str, str] | None) -> Mapping[str, str | None]:
    if not isinstance(sheet, Mapping):
        return dict.fromkeys(("log", "readings"), sheet)
    for key in sheet:
        check_choice(key, ("log", "readings"), "key of sheet=")
    return sheet


def _origin(antenna: Sequence[Measure]) -> Array:
    if not isinstance(antenna, list | tuple | np.ndarray) or len(antenna) != 3:
        raise InputError(f"antenna must be a latitude, a longitude and a height; got {antenna!r}.")
    origin = np.array(
        [as_scalar(v, unit, "antenna") for v, unit in zip(antenna, ("degree", "degree", "m"), strict=True)]
    )
    check_geodetic(origin, "antenna")
    return origin


def _read_readings(readings: Any, frequency: Measure, options: Options, encoding: str | None) -> tuple[xr.Dataset, Log]:
    """The samples along ``position``, and their time stamps."""
    if isinstance(readings, xr.Dataset):
        ds = plain_variables(readings)
        if "time" not in ds.variables or ds["time"].ndim != 1:
            raise InputError("readings needs a coordinate time, with one stamp for each reading.")
    else:
        ds = _from_table(readable_clocks(read_log(readings, "the readings", options, encoding))[0][0])
    stamps = read_log(
        xr.Dataset({"time": ds.variables["time"].to_base_variable()}), "the readings", Options(units=options.units)
    )
    if "time" in stamps.units and ds["time"].dtype.kind in "fiu":
        ds["time"].attrs["units"] = stamps.units["time"]
    ds = ds.swap_dims({ds["time"].dims[0]: "position"}).set_coords("time")
    if ("frequency" in ds.variables) == (frequency is not None):
        raise InputError("Give the frequency once: in the readings, or as frequency=.")
    if frequency is not None:
        values = as_array(frequency, "Hz", "frequency").reshape(-1)
        if values.size != ds.sizes.get("frequency", 1):
            raise InputError(
                f"frequency has {values.size} values, but the readings have {ds.sizes.get('frequency', 1)}."
            )
        ds = ds.assign_coords(frequency=("frequency", values))
        ds["frequency"].attrs["units"] = "Hz"
    if "units" not in ds["frequency"].attrs:
        raise InputError("The readings' frequency has no units attribute; give it one, such as 'MHz'.")
    return ds, stamps


def _from_table(log: Log) -> xr.Dataset:
    """Rows with one time stamp are one position, whatever their frequency, polarization and channel."""
    names = [name for name in ("magnitude", "phase", "signal") if name in log.columns]
    if not names:
        raise InputError(
            f"There is no magnitude in {log.what}; name its column, as in columns={{'rssi': 'magnitude'}}."
        )
    seconds, dated = seconds_of(log)
    keys = {"time": seconds} | {dim: log.table.columns[log.columns[dim]] for dim in DIMS if dim in log.columns}
    keys |= {"frequency": log.numbers("frequency", "Hz")} if "frequency" in keys else {}
    index = pd.DataFrame(keys)
    for bad, problem in ((index.isna().any(axis=1), "lacks its"), (index.duplicated(), "repeats an earlier row's")):
        if bad.any():
            raise InputError(
                f"In {log.what}, {log.table.place(bad.argmax())} {problem} {' or '.join(keys)}; mend or drop it."
            )
    # Labels keep the order of their first rows, which is the order of the mounting's vectors.
    places, labels = zip(*(pd.factorize(index[key], sort=key in ("time", "frequency")) for key in keys), strict=True)
    ds = xr.Dataset(coords={key: np.array(own.tolist()) for key, own in zip(keys, labels, strict=True)})
    for name in names:
        values = np.full([own.size for own in labels], np.nan, dtype=complex if name == "signal" else float)
        values[places] = log.raw(name)
        ds[name] = (tuple(keys), values, {"units": log.unit(name)})
    if "frequency" in keys:
        ds["frequency"].attrs["units"] = "Hz"
    if dated:
        return ds.assign_coords(time=pd.to_datetime(np.round(ds["time"].values * 1e6), unit="us"))
    return ds.assign_coords(time=ds["time"].assign_attrs(units="s"))


def _offsets(probe_offset: Measure) -> Array:
    offsets = as_array(probe_offset, "m", "probe_offset")
    if offsets.shape[-1:] != (3,) or offsets.ndim > 3:
        raise InputError(f"probe_offset has the shape {offsets.shape}; give (forward, right, down), or one a channel.")
    return offsets.reshape((1,) * (3 - offsets.ndim) + offsets.shape)


def _directions(value: Any, name: str) -> Array:
    """Of shape (polarization, channel, 3)."""

    def numbers(entry: Any) -> Any:
        if isinstance(entry, str):
            check_choice(entry, _DIRECTIONS, f"direction for {name}")
            return _DIRECTIONS[entry]
        return [numbers(item) for item in entry] if isinstance(entry, list | tuple) else entry

    vectors = as_array(numbers(value), "1", name)
    if vectors.shape[-1:] != (3,) or vectors.ndim > 3:
        raise InputError(f"{name} has the shape {vectors.shape}; give (forward, right, down), or one a polarization.")
    return vectors.reshape(vectors.shape[:-1] + (1,) * (3 - vectors.ndim) + (3,))


def _coordinates(prefix: str, vectors: Array, ds: xr.Dataset) -> dict[str, xr.Variable]:
    name = {"": "probe_offset", "p": "polarization", "n": "boresight"}[prefix]
    single = []
    for dim, size in zip(DIMS[2:], vectors.shape[1:3], strict=True):
        # One vector cannot serve two polarizations, which would then be the same.
        if size != ds.sizes.get(dim, 1) and (size > 1 or dim == name):
            raise InputError(f"{name} has {size} along {dim}, but the readings have {ds.sizes.get(dim, 1)}.")
        single += [dim] if size == 1 else []
    attrs = {"units": "1" if prefix else "m"}
    return {prefix + a: xr.Variable(DIMS[1:], vectors[..., i], attrs).squeeze(single) for i, a in enumerate("xyz")}


def _with_coherence(ds: xr.Dataset, coherent_dims: str | Sequence[str] | None) -> xr.Dataset:
    if coherent_dims is None:
        coherent_dims = ds.attrs.get("coherent_dims")
    if coherent_dims is not None:
        text = coherent_dims if isinstance(coherent_dims, str) else " ".join(coherent_dims)
        return ds.assign_attrs(coherent_dims=text.replace("time", "position").replace("none", ""))
    if ("phase" in ds or "signal" in ds) and "coherence_group" not in ds:
        raise InputError(
            'The readings have phases; say where these agree. Pass coherent_dims="channel" for a receiver with no '
            'reference, or "position polarization channel" for one that is locked to the source.'
        )
    return ds
