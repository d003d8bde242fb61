"""NetCDF files that lab tools can open too."""

import os

import numpy as np
import xarray as xr

from xnfft._datasets.plain import COMPLEX_DIM, plain
from xnfft._errors import InputError
from xnfft._io.atomic import replacing


def read_netcdf(path: str | os.PathLike[str]) -> xr.Dataset:
    try:
        return plain(xr.load_dataset(path, engine="netcdf4", decode_timedelta=False))
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, truncated or not NetCDF ({error}). Copy or export it again.") from error


def write_netcdf(ds: xr.Dataset, path: str | os.PathLike[str]) -> None:
    ds = plain(ds)
    encoded = xr.Dataset(
        {name: _encoded(ds.variables[name]) for name in ds.data_vars},
        {name: _encoded(ds.variables[name]) for name in ds.coords},
        ds.attrs,
    )
    with replacing(path) as scratch:
        encoded.to_netcdf(scratch, engine="netcdf4")


def _encoded(variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind == "c":
        parts = np.stack([variable.data.real, variable.data.imag], axis=-1)
        return xr.Variable((*variable.dims, COMPLEX_DIM), parts, variable.attrs)
    # Octave reads character arrays, but not NetCDF-4 strings.
    return xr.Variable(
        variable.dims, variable.data, variable.attrs, {"dtype": "S1"} if variable.dtype.kind == "U" else {}
    )
