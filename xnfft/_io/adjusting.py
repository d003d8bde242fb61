"""The arguments of ``open_dataset`` that act on what was read, whatever its format."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import read_frequencies
from xnfft._datasets.plain import described
from xnfft._datasets.positioner import points_down
from xnfft._datasets.schema import kind_of
from xnfft._io.join import with_box
from xnfft._io.options import Options
from xnfft._io.tables.campaign import CURVED, NORMAL
from xnfft._io.tables.geometry import plane_normal
from xnfft._util.errors import InputError, warn
from xnfft._util.frequencies import find_frequencies
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, as_vector, convert, format_frequency


@dataclass(frozen=True)
class Placement:
    """The arguments that say where a scan and its antenna lie."""

    scale: Measure
    offset: Measure
    aut_size: Measure
    aut_center: Measure


def adjusted(
    parts: list[xr.Dataset], options: Options, placement: Placement, convention: str | None
) -> list[xr.Dataset]:
    """What the files hold, as the arguments want it, with a warning for those that cannot act on it."""
    if all(kind_of(ds) == "campaign" for ds in parts):
        is_stored = any(CURVED not in ds.encoding for ds in parts)
        idle = {name: getattr(options, name) for name in ("polarization", "boresight", "columns", "units") if is_stored}
        parts = [_with_coherence(ds, options.coherent_dims) for ds in _placed(parts, options, placement)]
    else:
        idle = {"distance": options.distance, "polarization": options.polarization, **vars(placement)}
        idle |= {"coherent_dims": options.coherent_dims}
    if names := [f"{name}=" for name, value in idle.items() if value is not None]:
        warn(f"{', '.join(names)} had no effect on a file of this kind.")
    if convention is not None:
        parts = [_with_convention(ds, convention) for ds in parts]
    return parts if options.frequency is None else pick_frequencies(parts, options.frequency)


def _placed(parts: list[xr.Dataset], options: Options, placement: Placement) -> list[xr.Dataset]:
    curved, normals = ([ds.encoding.get(key) for ds in parts] for key in (CURVED, NORMAL))
    moves = any(value is not None for value in (placement.scale, placement.offset, options.distance))
    parts = [described(ds) if moves or ("z" in ds and points_down(ds.variables["z"])) else ds for ds in parts]
    parts = [_moved(ds, placement.scale, placement.offset) for ds in parts]
    if options.distance is not None:
        parts = _at_distances(parts, curved, normals, replace(options, count=len(parts)))
    if placement.aut_size is not None or placement.aut_center is not None:
        parts = [_boxed(ds, placement.aut_size, placement.aut_center) for ds in parts]
    return parts


def _with_coherence(ds: xr.Dataset, coherent_dims: str | None) -> xr.Dataset:
    if coherent_dims is None:
        return ds
    overridden = [] if coherent_dims.strip() else ["coherence_group"]
    return ds.drop_vars(overridden, errors="ignore").assign_attrs(coherent_dims=coherent_dims)


def _with_convention(ds: xr.Dataset, convention: str) -> xr.Dataset:
    if kind_of(ds) == "solution":
        raise InputError("A solution has a fixed time convention; leave time_convention= out.")
    if kind_of(ds) == "pattern" and convention == "-jwt" and "time_convention" not in ds.attrs:
        return ds.assign({name: ds[name].copy(data=ds[name].data.conj()) for name in ("e_theta", "e_phi")})
    return ds.assign_attrs(time_convention=convention)


def _at_distances(
    parts: list[xr.Dataset], curved: list[bool | None], normals: list[str | None], options: Options
) -> list[xr.Dataset]:
    """Planes at ``distance``. Curved scans have taken it as their radius already."""
    if any(curved):
        if not all(curved):
            raise InputError("distance= cannot serve planes and curved scans at once; open them apart, and join them.")
        return parts
    if (distances := options.distances()).size == 1:
        return _at_distance(parts, distances.item(), normals)
    each = zip(parts, distances, normals, strict=True)
    return [_at_distance([ds], distance, [normal])[0] for ds, distance, normal in each]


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


def _moved(ds: xr.Dataset, scale: Measure, offset: Measure) -> xr.Dataset:
    factors = as_array(1 if scale is None else scale, "1", "scale")
    if factors.shape not in ((), (3,)) or not factors.all():
        raise InputError("scale must be one factor or three (x, y, z), and none may be zero.")
    shifts = np.zeros(3) if offset is None else as_vector(offset, "m", "offset")
    for axis, factor, shift in zip("xyz", np.broadcast_to(factors, 3), shifts, strict=True):
        if factor != 1 or shift:
            ds = _with_axis(ds, axis, factor * _metres(ds, axis) + shift)
    return ds


def _at_distance(parts: list[xr.Dataset], distance: float, normals: list[str | None]) -> list[xr.Dataset]:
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


def _boxed(ds: xr.Dataset, size: Measure, center: Measure) -> xr.Dataset:
    def stated(value: Measure, name: str) -> Array:
        if value is None and name not in ds.variables:
            if name == "aut_size":
                raise InputError("aut_center= needs aut_size= beside it.")
            return np.zeros(3)
        return as_vector(ds[name] if value is None else value, "m", name)

    return with_box(ds, stated(size, "aut_size"), stated(center, "aut_center"))
