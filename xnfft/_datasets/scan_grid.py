"""Samples on the user's own dimensions, such as (x, y), brought along ``position`` and back."""

from collections.abc import Hashable, Mapping, Sequence
from math import prod

import numpy as np
import xarray as xr

from xnfft._datasets.schema import DIMS
from xnfft._util.errors import InputError
from xnfft._util.types import SPEED_OF_LIGHT
from xnfft._util.units import factor

Sizes = dict[Hashable, int]

SAMPLES = ("magnitude", "signal")
_AXES = ("x", "y", "z", "theta", "phi")
# Positions that were logged again for each beam differ a little. A movement is taken for such jitter if it is below
# both a share of the shortest wavelength and a share of the scan's extent.
_JITTER_IN_WAVELENGTHS, _JITTER_IN_EXTENTS = 0.05, 0.01


def names_in(text: object) -> list[str]:
    """The names in an attribute such as ``coherent_dims``."""
    return str(text).replace(",", " ").split()


def scan_sizes(ds: xr.Dataset) -> Sizes:
    """The dimensions along which the probe moves, in the samples' order. Units must be attributes."""
    if not {*"xyz", "px"} <= ds.variables.keys():
        return {}
    spanned = [dim for axis in "xyz" for dim in ds.variables[axis].dims if dim not in DIMS]
    batch = ds["coefficients"].dims if "coefficients" in ds else names_in(ds.attrs.get("batch_dims", ""))
    moving = {"position"} | {dim for dim in set(spanned) - set(batch) if "coefficients" in ds or _moves(ds, dim)}
    order = [dim for name in SAMPLES if name in ds for dim in ds[name].dims] + spanned + list(ds.dims)
    return {dim: ds.sizes[dim] for dim in order if dim in moving}


def _moves(ds: xr.Dataset, dim: Hashable) -> bool:
    if dim in _AXES or ds.sizes[dim] < 2:
        return dim in _AXES or "position" not in ds.dims
    movement = extent = 0.0
    for axis in "xyz":
        variable = ds.variables[axis]
        if variable.dtype.kind not in "fiu" or not variable.size:
            return True  # for the schema to refuse
        values = variable.values * (factor(str(variable.attrs.get("units")), "m") or 1.0)
        extent = np.fmax(extent, np.fmax.reduce(values, axis=None) - np.fmin.reduce(values, axis=None))
        if dim in variable.dims:
            along = variable.get_axis_num(dim)
            spans = np.fmax.reduce(values, axis=along) - np.fmin.reduce(values, axis=along)
            movement = np.fmax.reduce(spans, axis=None, initial=movement)
    return bool(movement > min(_JITTER_IN_EXTENTS * extent, _JITTER_IN_WAVELENGTHS * _shortest_wavelength(ds)))


def _shortest_wavelength(ds: xr.Dataset) -> float:
    """Infinite if the frequencies are faulty, which their own check reports."""
    frequency = ds.variables.get("frequency")
    if frequency is None or frequency.dtype.kind not in "fiu":
        return np.inf
    highest = frequency.values.max(initial=0) * (factor(str(frequency.attrs.get("units")), "Hz") or 0)
    return SPEED_OF_LIGHT / highest if highest > 0 else np.inf


def is_grid(sizes: Mapping[Hashable, int]) -> bool:
    return bool(sizes.keys() - {"position"})


def along_position(ds: xr.Dataset) -> xr.Dataset:
    """The scan's dimensions as one, in which the last runs fastest."""
    sizes = scan_sizes(ds)
    if not is_grid(sizes):
        return ds
    # The labels of a stacked dimension are tuples, which its levels repeat.
    kept = [n for n, v in ds.variables.items() if n != "position" and not (n in sizes and v.dtype.kind == "O")]
    flat = {name: flattened(ds.variables[name], sizes) for name in kept}
    data_vars, coords = ({name: flat[name] for name in names if name in flat} for names in (ds.data_vars, ds.coords))
    attrs = dict(ds.attrs)
    if isinstance(attrs.get("coherent_dims"), str):
        dims, apart = split_coherence(names_in(attrs["coherent_dims"]), ds, sizes)
        attrs["coherent_dims"] = " ".join(dims)
        if apart is not None and "coherence_group" not in ds:
            others = {dim: ds.sizes[dim] for dim in DIMS if dim in ds.dims and dim not in dims}
            labels = _numbered(others) * apart.size + apart
            data_vars["coherence_group"] = xr.Variable(labels.dims, labels.data, {"units": "1"})
    return xr.Dataset(data_vars, coords, attrs)


def split_coherence(names: Sequence[str], ds: xr.Dataset, sizes: Sizes) -> tuple[list[str], xr.Variable | None]:
    """Coherent dimensions as the four standard ones, and the regions along ``position`` if only some axes are named."""
    standard = [name for name in names if name not in sizes]
    named = sizes.keys() & names if "position" not in standard else sizes.keys()
    if not named:
        return standard, None
    others = {dim: size for dim, size in sizes.items() if dim not in named and ds.sizes[dim] > 1}
    regions = flattened(_numbered(others), sizes) if others else None
    return list(dict.fromkeys(["position", *standard])), regions


def _numbered(sizes: Mapping[Hashable, int] | Mapping[str, int]) -> xr.Variable:
    return xr.Variable(tuple(sizes), np.arange(prod(sizes.values())).reshape(tuple(sizes.values())))


def flattened(variable: xr.Variable, sizes: Sizes) -> xr.Variable:
    if sizes.keys().isdisjoint(variable.dims):
        return variable
    first = min(variable.get_axis_num(dim) for dim in sizes if dim in variable.dims)
    others = [(dim, size) for dim, size in variable.sizes.items() if dim not in sizes]
    before, after = dict(others[:first]), dict(others[first:])
    data = variable.to_base_variable().set_dims(before | sizes | after).data
    shape = (*before.values(), prod(sizes.values()), *after.values())
    return xr.Variable((*before, "position", *after), data.reshape(shape), variable.attrs)


def on_grid(result: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """A result along ``position`` on the dimensions of the source, if it has the source's positions."""
    sizes = scan_sizes(source)
    if not is_grid(sizes) or not _same_positions(result, source, sizes):
        return result
    if taken := sorted(map(str, (sizes.keys() - {"position"}) & set(result.dims))):
        raise InputError(f"The result needs the dimension name {taken[0]!r} itself; rename yours.")

    def unfolded(name: Hashable) -> xr.Variable:
        variable = result.variables[name]
        if "position" not in variable.dims:
            return variable
        place, dims, shape = variable.get_axis_num("position"), variable.dims, variable.shape
        data = variable.data.reshape((*shape[:place], *sizes.values(), *shape[place + 1 :]))
        variable = xr.Variable((*dims[:place], *sizes, *dims[place + 1 :]), data, variable.attrs)
        if name not in source.variables or name in SAMPLES:
            return variable
        # What the source holds along fewer dimensions was spread over the others, and shrinks again.
        shrunk = variable.isel(dict.fromkeys(sizes.keys() - set(source[name].dims), 0))
        return shrunk if name in source.coords or variable.broadcast_equals(shrunk) else variable

    data_vars = {name: unfolded(name) for name in result.data_vars}
    coords = {name: unfolded(name) for name in result.coords if name != "position"}
    coords |= {dim: source.variables[dim] for dim in sizes if dim in source.coords and dim not in coords}
    attrs = dict(result.attrs)
    if "coherent_dims" in attrs:
        attrs["coherent_dims"] = attrs["coherent_dims"].replace("position", " ".join(map(str, sizes)))
    return xr.Dataset(data_vars, coords, attrs)


def _same_positions(result: xr.Dataset, source: xr.Dataset, sizes: Sizes) -> bool:
    if result.sizes.get("position") != prod(sizes.values()) or not set("xyz") <= result.variables.keys():
        return False
    for axis in "xyz":
        ours, theirs = result.variables[axis], flattened(source.variables[axis], sizes)
        scale = factor(str(theirs.attrs.get("units")), str(ours.attrs.get("units")))
        if scale is None or dict(ours.sizes) != dict(theirs.sizes):
            return False
        if not np.allclose(ours.values, scale * theirs.transpose(*ours.dims).values, atol=0, equal_nan=True):
            return False
    return True
