"""NetCDF files that lab tools can open too."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from xnfft._datasets.plain import COMPLEX_DIM, plain
from xnfft._errors import InputError, require
from xnfft._io.attributes import decode_attributes, encode_attributes
from xnfft._io.formats.netcdf_classic import check_length
from xnfft._io.options import Options
from xnfft._io.text import Source
from xnfft._resources import check_memory

VARIANTS = ("NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_64BIT", "NETCDF3_CLASSIC")
_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_netcdf(source: Source) -> bool:
    return source.head.startswith((*_CLASSIC, b"\x89HDF"))


def read_netcdf(source: Source, options: Options) -> xr.Dataset:
    if source.head.startswith(_CLASSIC):
        check_length(source.path)
    if options.chunks is not None:
        require("dask", "dask", "chunks=")
    try:
        ds = xr.open_dataset(source.path, engine="netcdf4", chunks=options.chunks)
        if options.chunks is None:
            with ds:
                check_memory(2.0 * ds.nbytes, "What this file declares", "Open it with chunks={'frequency': 1}.")
                ds.load()
        return plain(_rebuilt(ds, _decoded).assign_attrs(decode_attributes(ds.attrs)))
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError, TypeError, OverflowError) as error:
        raise InputError(f"The file is damaged, truncated or not NetCDF ({error}). Copy or export it again.") from error


def _rebuilt(ds: xr.Dataset, change: Callable[[xr.Variable], xr.Variable]) -> xr.Dataset:
    return xr.Dataset(*({name: change(ds.variables[name]) for name in names} for names in (ds.data_vars, ds.coords)))


def _decoded(variable: xr.Variable) -> xr.Variable:
    from netCDF4 import default_fillvals

    data, kind = variable.data, variable.dtype.kind
    if kind == "S":
        # Character arrays from other tools name no encoding, and are padded with blanks.
        data = np.strings.rstrip(np.strings.decode(variable.values, "utf-8", "replace"))
    elif kind == "O":
        data = variable.values
    elif kind in "fi" and variable.dtype.itemsize >= 4 and "_FillValue" not in variable.encoding:
        # What a tool has not written holds the library's default, which xarray does not mask.
        unwritten = data == variable.dtype.type(default_fillvals[variable.dtype.str[1:]])
        data = np.where(unwritten, np.nan, data) if (kind == "f" and variable.chunks) or unwritten.any() else data
    return xr.Variable(variable.dims, data, decode_attributes(variable.attrs))


def write_netcdf(ds: xr.Dataset, path: Path, variant: str = "NETCDF4") -> None:
    # Text in a lazy dataset shows its type only once it is computed.
    ds, classic = plain(plain(ds).compute()), variant != "NETCDF4"
    if COMPLEX_DIM in ds.dims or COMPLEX_DIM in ds.variables:
        raise InputError(f"The name {COMPLEX_DIM!r} is kept for the parts of complex numbers; rename yours.")
    encoded = _rebuilt(ds, lambda variable: _encoded(variable, classic))
    try:
        encoded.assign_attrs(encode_attributes(ds.attrs, classic)).to_netcdf(path, engine="netcdf4", format=variant)  # type: ignore[call-overload]
    except InputError:
        raise
    except (ValueError, TypeError, RuntimeError, AttributeError, NotImplementedError) as error:
        raise InputError(f"The dataset cannot be written as {variant}: {error}") from error


def _encoded(variable: xr.Variable, classic: bool) -> xr.Variable:
    attrs = encode_attributes(variable.attrs, classic)
    if variable.dtype.kind == "c":
        parts = np.stack([variable.values.real, variable.values.imag], axis=-1)
        return xr.Variable((*variable.dims, COMPLEX_DIM), parts, attrs)
    # Octave reads character arrays, but not NetCDF-4 strings.
    return xr.Variable(variable.dims, variable.data, attrs, {"dtype": "S1"} if variable.dtype.kind == "U" else {})
