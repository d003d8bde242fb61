"""Between the forms that a dataset may arrive in and the one plain form that the library works on."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.packing import without_invalid
from xnfft._datasets.positioner import with_cartesian, with_z_up
from xnfft._datasets.scan_grid import along_position, on_grid
from xnfft._util.units import is_quantity

COMPLEX_DIM = "complex"
# An attribute that is true of a variable in its file only.
CHECKSUM = "nfft_checksum"
_RECORD_FIELDS = (("r", "i"), ("real", "imag"), ("re", "im"))


def plain(ds: xr.Dataset) -> xr.Dataset:
    """The form that the library works on: plain variables, Cartesian geometry, and samples along ``position``."""
    return along_position(described(ds))


def described(ds: xr.Dataset) -> xr.Dataset:
    """Plain variables and Cartesian geometry, on the dataset's own dimensions."""
    return with_z_up(with_cartesian(plain_variables(ds)))


def plain_variables(ds: xr.Dataset) -> xr.Dataset:
    """A shallow copy with units as attributes, native complex numbers and text as str. Lazy data stays lazy."""
    return xr.Dataset(
        {name: _plain_variable(ds.variables[name]) for name in ds.data_vars},
        {name: _plain_variable(ds.variables[name]) for name in ds.coords},
        dict(ds.attrs),
    )


def _plain_variable(variable: xr.Variable) -> xr.Variable:
    variable = variable if is_quantity(variable._data) else without_invalid(variable)
    data, dims, attrs = variable.data, variable.dims, dict(variable.attrs)
    attrs.pop(CHECKSUM, None)
    if is_quantity(data):
        data, attrs["units"] = data.magnitude, f"{data.units:~C}" or "1"
    elif "units" in attrs and not isinstance(attrs["units"], str):
        units = attrs["units"]
        attrs["units"] = (f"{units:~C}" or "1") if hasattr(units, "dimensionality") else str(units)
    if data.dtype.names in _RECORD_FIELDS:
        data = _complex(*(data[field] for field in data.dtype.names))
    elif COMPLEX_DIM in dims and variable.sizes[COMPLEX_DIM] == 2 and data.dtype.kind in "fi":
        data = _complex(*np.moveaxis(data, dims.index(COMPLEX_DIM), 0))
        dims = tuple(dim for dim in dims if dim != COMPLEX_DIM)
    elif isinstance(data, np.ndarray) and data.dtype.kind == "O" and all(isinstance(item, str) for item in data.flat):
        data = data.astype(str)
    return xr.Variable(dims, data, attrs, variable.encoding if data is variable.data else None)


def _complex(real: Any, imaginary: Any) -> Any:
    if not isinstance(real, np.ndarray | np.generic):
        return real + 1j * imaginary
    # Adding 1j·NaN would spoil the real part too.
    joined = np.array(real, dtype=np.result_type(real.dtype, np.complex64))
    joined.imag = imaginary
    return joined


def like(result: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """The result in the form of the dataset that it came from: on its scan's dimensions, and with its quantities."""
    return _quantified(on_scan_of(result, source), source)


def on_scan_of(result: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """What lies along ``position``, on the source's own dimensions and with its stacked index, if it has one."""
    if "position" not in result.dims:
        return result
    result = on_grid(result, described(source))
    for dim in set(source.dims) & set(source.xindexes) & set(result.dims):
        levels = [name for name in source.xindexes.get_all_coords(dim) if name != dim]
        if levels and all(
            n in result.variables and n not in result.xindexes and result[n].dims == (dim,) for n in levels
        ):
            result = result.drop_vars([dim], errors="ignore").set_index({dim: tuple(levels)})
    return result


def _quantified(result: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    quantity = next((type(v.data) for v in source.variables.values() if is_quantity(v._data)), None)
    if quantity is None:
        return result
    quantified = {}
    for name in result.data_vars:
        variable = result.variables[name]
        if "units" in variable.attrs and variable.dtype.kind in "fc":
            attrs = {key: value for key, value in variable.attrs.items() if key != "units"}
            quantified[name] = xr.Variable(variable.dims, quantity(variable.data, variable.attrs["units"]), attrs)
    return result.assign(quantified)


def restore_dim(ds: xr.Dataset, dim: str, names: Iterable[Hashable] | None = None) -> xr.Dataset:
    """Put back a dimension that a selection has dropped, on the named variables or on all data variables."""
    if dim not in ds.coords or ds[dim].ndim:
        return ds
    label = ds.variables[dim]
    widened = {name: ds.variables[name].set_dims((dim, *ds[name].dims)) for name in names or ds.data_vars if name in ds}
    return ds.drop_vars(dim).assign(widened).assign_coords({dim: (dim, label.values.reshape(1), label.attrs)})
