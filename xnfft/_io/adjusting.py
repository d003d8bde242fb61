"""The arguments of ``open_dataset`` that act on what was read, whatever its format."""

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import read_frequencies
from xnfft._io.join import with_box
from xnfft._io.tables.geometry import plane_normal
from xnfft._util.errors import InputError
from xnfft._util.frequencies import find_frequencies
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, as_vector, convert, format_frequency


def pick_frequencies(parts: list[xr.Dataset], frequency: Measure) -> list[xr.Dataset]:
    """Each dataset at the wanted frequencies that it has; one with none of them is left out."""
    wanted = as_array(frequency, "Hz", "frequency").reshape(-1)
    if not wanted.size:
        raise InputError("frequency= is empty; leave it out to read all.")
    if not all("frequency" in ds.variables and "units" in ds["frequency"].attrs for ds in parts):
        raise InputError("frequency= picks among a file's frequencies, but this one has none, or none with a unit.")
    own = [read_frequencies(ds) for ds in parts]
    every = np.concatenate(own)
    for value, place in zip(wanted, find_frequencies(wanted, every), strict=True):
        if place < 0:
            nearest = every[np.abs(every - value).argmin()]
            band = f"{np.unique(every).size} from {format_frequency(every.min())} to {format_frequency(every.max())}"
            raise InputError(
                f"frequency={format_frequency(value)} is not in the file; the nearest is {format_frequency(nearest)}"
                + (f", of {band}." if np.ptp(every) else ".")
            )
    picked = []
    for ds, values in zip(parts, own, strict=True):
        places = find_frequencies(wanted, values)
        if (kept := np.unique(places[places >= 0])).size:
            picked.append(ds.isel(frequency=kept) if "frequency" in ds.dims else ds)
    return picked


def _metres(ds: xr.Dataset, axis: str) -> Array:
    if axis not in ds.variables:
        raise InputError(f"The campaign has no {axis} to move.")
    return convert(ds[axis].values, ds[axis].attrs.get("units"), "m", axis)


def _with_axis(ds: xr.Dataset, axis: str, metres: Array) -> xr.Dataset:
    return ds.assign_coords({axis: (ds[axis].dims, metres, ds[axis].attrs | {"units": "m"})})


def moved(ds: xr.Dataset, scale: Measure, offset: Measure) -> xr.Dataset:
    factors = as_array(1 if scale is None else scale, "1", "scale")
    if factors.shape not in ((), (3,)) or not factors.all():
        raise InputError("scale must be one factor or three (x, y, z), and none may be zero.")
    shifts = np.zeros(3) if offset is None else as_vector(offset, "m", "offset")
    for axis, factor, shift in zip("xyz", np.broadcast_to(factors, 3), shifts, strict=True):
        if factor != 1 or shift:
            ds = _with_axis(ds, axis, factor * _metres(ds, axis) + shift)
    return ds


def at_distance(parts: list[xr.Dataset], distance: float, normals: list[str | None]) -> list[xr.Dataset]:
    """Planes moved together along their normal, so that the nearest lies at the distance.

    A part's entry in ``normals`` is its axis, if that is known.
    """
    axes = {normal or _normal(ds) for ds, normal in zip(parts, normals, strict=True)}
    if len(axes) > 1:
        raise InputError(f"The planes face along {' and '.join(sorted(axes))}; give distance= one value for each file.")
    axis = axes.pop()
    heights = [_metres(ds, axis) for ds in parts]
    if any(np.unique(own[~np.isnan(own)]).size > 1 and np.nanmin(own) < 0 for own in heights):
        raise InputError(
            f"distance= places a plane, but {axis} varies and is negative here; move the scan with offset=."
        )
    lowest = min(np.nanmin(own) for own in heights)
    return [_with_axis(ds, axis, distance + (own - lowest)) for ds, own in zip(parts, heights, strict=True)]


def _normal(ds: xr.Dataset) -> str:
    """z, unless the scan is flat along another axis."""
    values = {axis: _metres(ds, axis) for axis in "zxy"}
    flat = plane_normal(np.array([[np.nanmin(values[axis]), np.nanmax(values[axis])] for axis in "xyz"]).T)
    if flat is not None:
        return "xyz"[flat]
    counts = {axis: np.unique(own[~np.isnan(own)]).size for axis, own in values.items()}
    fewest, middle, _ = sorted(counts, key=lambda axis: counts[axis])
    if fewest != "z" and counts[fewest] > 1 and 2 * counts[fewest] < counts[middle]:
        raise InputError(
            f"distance= cannot tell whether these planes face along {fewest} or z; move them with offset=."
        )
    return "z"


def boxed(ds: xr.Dataset, size: Measure, center: Measure) -> xr.Dataset:
    def stated(value: Measure, name: str) -> Array:
        if value is None and name not in ds.variables:
            if name == "aut_size":
                raise InputError("aut_center= needs aut_size= beside it.")
            return np.zeros(3)
        return as_vector(ds[name] if value is None else value, "m", name)

    return with_box(ds, stated(size, "aut_size"), stated(center, "aut_center"))
