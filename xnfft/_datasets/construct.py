"""A campaign from plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import DIMS, read_campaign
from xnfft._datasets.schema import schema_name
from xnfft._util.errors import InputError
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, as_vector, convert, is_quantity


def campaign(
    *,
    frequency: Measure,
    position: Measure,
    polarization: Any,
    magnitude: Any = None,
    phase: Measure = None,
    signal: Any = None,
    units: str | None = None,
    boresight: Any = None,
    coherent_dims: str | Sequence[str] | None = None,
    coherence_group: Any = None,
    time: Any = None,
    aut_size: Measure = None,
    aut_center: Measure = (0, 0, 0),
    time_convention: str = "+jwt",
    attrs: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Build and check a campaign. With no samples it is a planned scan.

    Parameters
    ----------
    frequency
        One frequency or several.
    position, polarization, boresight
        Vectors along the last axis: where the probe is, the field direction that it receives and, optionally,
        where it looks. The axes before it are (position), (position, polarization) or
        (position, polarization, channel), each of which may have length one. A single vector holds for all.
    magnitude, phase, signal, coherence_group
        Arrays over (frequency, position, polarization, channel). Trailing axes of length one may be left out,
        and so may the axis of a single frequency. A bare phase is in degrees.
    units
        The unit of a bare ``magnitude`` or ``signal``, such as ``"dBm"``; V/m by default.
    coherent_dims
        The dimensions along which phases agree. By default, all samples of a frequency.
    time
        When each position was measured: dates, durations or seconds. By default, in the order given.
    aut_size, aut_center
        A box that holds the antenna.
    time_convention
        ``"+jwt"`` or ``"-jwt"``.
    attrs
        Further attributes, such as a title.

    Examples
    --------
    >>> ds = campaign(
    ...     frequency="10 GHz",
    ...     position=[[0, 0, 0.1], [0.01, 0, 0.1]],
    ...     polarization=[1, 0, 0],
    ...     magnitude=[-31.0, -32.5],
    ...     units="dBm",
    ...     aut_size=["75 mm", "50 mm", 0],
    ... )
    >>> dict(ds.magnitude.sizes)
    {'frequency': 1, 'position': 2, 'polarization': 1, 'channel': 1}
    """
    frequencies = as_array(frequency, "Hz", "frequency").reshape(-1)
    vectors = {"position": _vectors(as_array(position, "m", "position"), "position")}
    for name, value in (("polarization", polarization), ("boresight", boresight)):
        if value is not None:
            vectors[name] = _vectors(as_array(value, "1", name), name)
    arrays = {"magnitude": magnitude, "phase": phase, "signal": signal, "coherence_group": coherence_group}
    stated = {name: _with_unit(name, value, units) for name, value in arrays.items() if value is not None}
    samples = {name: _samples(values, name, frequencies.size) for name, (values, _) in stated.items()}

    shapes = {name: (1, *value.shape[:3]) for name, value in vectors.items()} | {n: v.shape for n, v in samples.items()}
    try:
        shape = np.broadcast_shapes((frequencies.size, 1, 1, 1), *shapes.values())
    except ValueError:
        shape = ()
    if shape[:1] != (frequencies.size,) or any(
        shapes[name] != shape for name in shapes.keys() & set(arrays) - {"coherence_group"}
    ):
        listed = ", ".join(f"{name} {value}" for name, value in shapes.items())
        raise InputError(f"With {frequencies.size} frequencies, these do not agree over ({', '.join(DIMS)}): {listed}.")

    coords: dict[str, Any] = {"frequency": ("frequency", frequencies, {"units": "Hz"})}
    for name, value in vectors.items():
        prefix, unit = {"position": ("", "m"), "polarization": ("p", "1"), "boresight": ("n", "1")}[name]
        # The polarizations carry the dimensions of length one, which a planned scan would otherwise lack.
        always = DIMS[1:] if name == "polarization" else DIMS[1:2]
        sizes = zip(DIMS[1:], value.shape, shape[1:], strict=False)
        spread = [dim for dim, own, full in sizes if own < full or (own == 1 and dim not in always)]
        for index, axis in enumerate("xyz"):
            coords[prefix + axis] = xr.Variable(DIMS[1:], value[..., index], {"units": unit}).squeeze(spread)
    if time is not None:
        coords["time"] = _time(time, shape[1])
    if aut_size is not None:
        coords["axis"] = list("xyz")
        for name, value in (("aut_size", aut_size), ("aut_center", aut_center)):
            coords[name] = ("axis", as_vector(value, "m", name), {"units": "m"})
    variables = {
        name: (DIMS, np.broadcast_to(values, shape).copy(), {"units": stated[name][1]})
        for name, values in samples.items()
    }
    attrs = {**(attrs or {}), "nfft_schema": schema_name("campaign"), "time_convention": time_convention}
    if coherent_dims is not None:
        attrs["coherent_dims"] = coherent_dims if isinstance(coherent_dims, str) else " ".join(coherent_dims)
    ds = xr.Dataset(variables, coords, attrs)
    read_campaign(ds, need_data=False)
    return ds


def _vectors(values: Array, name: str) -> Array:
    if not 1 <= values.ndim <= 4 or values.shape[-1] != 3:
        raise InputError(f"{name} has the shape {values.shape}; give vectors along a last axis of length 3.")
    return values.reshape(*values.shape[:-1], *(1,) * (4 - values.ndim), 3)


def _time(time: Any, count: int) -> xr.Variable:
    if np.shape(time) != (count,):
        raise InputError(f"time has the shape {np.shape(time)}; give one for each of the {count} positions.")
    if not is_quantity(time.data if isinstance(time, xr.DataArray) else time):
        dates = xr.DataArray(time).values
        if dates.dtype.kind in "Mm":
            return xr.Variable("position", dates)
    return xr.Variable("position", as_array(time, "s", "time"), {"units": "s"})


def _with_unit(name: str, value: Any, units: str | None) -> tuple[Array, str]:
    own = getattr(value, "attrs", {}).get("units")
    value = value.data if isinstance(value, xr.DataArray) else value
    if is_quantity(value):
        value, own = value.magnitude, f"{value.units:~C}" or "1"
    values = (
        np.ma.filled(value.astype(np.result_type(value, float)), np.nan) if np.ma.isMA(value) else np.asarray(value)
    )
    if name == "phase":
        return convert(values, own or "degree", "degree", name), "degree"
    if name == "coherence_group":
        return values, "1"
    if own and units and own != units:
        raise InputError(f"{name} is in {own}, but units={units!r}; leave units out.")
    return values, own or units or "V/m"


def _samples(values: Array, name: str, frequencies: int) -> Array:
    if not 1 <= values.ndim <= 4:
        raise InputError(f"{name} has the shape {values.shape}; give it the axes ({', '.join(DIMS)}).")
    if frequencies == 1 and values.ndim < 4 and values.shape[0] != 1:
        values = values[None]
    return values.reshape(values.shape + (1,) * (4 - values.ndim))
