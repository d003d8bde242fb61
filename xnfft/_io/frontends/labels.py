"""Labels and units of what a front end takes and gives."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import DIMS, read_campaign
from xnfft._datasets.plain import described, like, plain_variables
from xnfft._datasets.scan_grid import flattened, is_grid, scan_sizes
from xnfft._simulate.coherence import without_samples
from xnfft._simulate.scans import read_scan
from xnfft._util.errors import InputError
from xnfft._util.frequencies import find_frequencies
from xnfft._util.units import as_array, is_quantity


def as_labelled(value: Any, name: str, units: str | None = None) -> xr.DataArray:
    """Plain numbers with a ``units`` attribute, which is None if neither the value nor the caller states one."""
    if not isinstance(value, xr.DataArray):
        value = xr.DataArray(value if is_quantity(value) else np.asarray(value))
    array = plain_variables(value.to_dataset(name="_values"))["_values"]
    if array.dtype.kind not in "iufc" or not array.size:
        raise InputError(f"{name} must be numbers, and at least one; got {array.size} of the type {array.dtype}.")
    own = array.attrs.get("units")
    if own and units and own != units:
        raise InputError(f"{name} is in {own}, but units={units!r}; leave units out.")
    return array.assign_attrs(units=own or units)


def broadcast(arrays: Iterable[xr.DataArray], what: str) -> tuple[xr.DataArray, ...]:
    try:
        return xr.broadcast(*xr.align(*arrays, join="exact"))
    except ValueError as error:
        raise InputError(f"{what} must have the same sizes and labels: {error}") from None


def finish(result: xr.Dataset, scan: xr.Dataset | None, inputs: Iterable[Any]) -> xr.Dataset:
    """The result on the scan's geometry if there is one, and quantified if any input was."""
    if scan is not None:
        result = like(_on_scan(result, scan), scan)
    arrays = [value.data if isinstance(value, xr.DataArray) else value for value in inputs]
    quantities = [array for array in arrays if is_quantity(array)]
    return like(result, xr.Dataset({"any": xr.DataArray(quantities[0])})) if quantities else result


def _along_position(result: xr.Dataset, scan: xr.Dataset) -> xr.Dataset:
    """Data on the scan's own dimensions, such as (x, y), along position."""
    scan = described(scan)
    if not is_grid(grid := {dim: size for dim, size in scan_sizes(scan).items() if size > 1}):
        return result
    if any(result.sizes.get(dim) != size for dim, size in grid.items()):
        # Bare axes of a square grid could be swapped unnoticed.
        raise InputError(f"The scan lies on {grid}; give the data as DataArrays with these dimensions.")
    for dim in grid.keys() & result.coords.keys() & scan.coords.keys():
        if not np.array_equal(result[dim].values, scan[dim].values):
            raise InputError(f"The data and the scan have different labels along {dim}; match them.")
    kept = {name: coord for name, coord in result.coords.items() if grid.keys().isdisjoint(coord.dims)}
    return xr.Dataset({name: flattened(result.variables[name], grid) for name in result.data_vars}, kept, result.attrs)


def _on_scan(result: xr.Dataset, scan: xr.Dataset) -> xr.Dataset:
    planned = read_scan(scan)
    sizes = dict(zip(DIMS, (planned.frequencies.size, *planned.sampling.shape), strict=True))
    ds = without_samples(planned.dataset).drop_vars("coherence_group", errors="ignore")
    result = result.squeeze([dim for dim, size in result.sizes.items() if size == 1], drop=True)
    result = _along_position(result, scan)

    # Unnamed axes stand for the scan's remaining dimensions, in their usual order.
    unnamed = sorted(str(dim) for dim in result.dims if dim not in DIMS)
    open_dims = [dim for dim, size in sizes.items() if size > 1 and dim not in result.dims]
    if all(dim.startswith("dim_") for dim in unnamed) and len(unnamed) == len(open_dims):
        result = result.rename(dict(zip(unnamed, open_dims, strict=True)))
    needed = {dim: size for dim, size in sizes.items() if size > 1}
    if dict(result.sizes) != needed:
        raise InputError(f"The data give samples of the sizes {dict(result.sizes)}, but the scan has {needed}.")
    if "frequency" in result.coords and result["frequency"].size == planned.frequencies.size:
        stated = as_array(result["frequency"], "Hz", "frequency").reshape(-1)
        if (find_frequencies(stated, planned.frequencies) != np.arange(stated.size)).any():
            raise InputError("The data and the scan have different frequencies, or a different order; match them.")
    for dim in (set(result.indexes) & set(ds.indexes)) - {"frequency"}:
        if not result.indexes[dim].equals(ds.indexes[dim]):
            raise InputError(f"The data and the scan have different labels along {dim}; match them.")

    ds = ds.assign_coords({name: coord.variable for name, coord in result.coords.items() if name not in ds.variables})
    for name in result.data_vars:
        variable = result.variables[name]
        is_sample = name in ("magnitude", "phase", "signal")
        dims = [dim for dim in DIMS if dim in variable.dims or (is_sample and dim in ds.dims)]
        ds[name] = variable.set_dims({dim: sizes[dim] for dim in dims}).copy()
    ds = ds.assign_attrs(result.attrs)
    read_campaign(ds)
    return ds
