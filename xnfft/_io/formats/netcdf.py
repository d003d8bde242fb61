"""NetCDF files that lab tools can open too."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.packing import without_invalid
from xnfft._datasets.plain import COMPLEX_DIM, plain_variables
from xnfft._datasets.schema import kind_of
from xnfft._io.atomic import check_room
from xnfft._io.attributes import decode_attributes, encode_attributes
from xnfft._io.formats.netcdf_checksums import (
    add_checksums,
    check_heaps,
    checksummed,
    compare_checksums,
    without_verdict,
)
from xnfft._io.formats.netcdf_classic import check_length
from xnfft._io.options import Options
from xnfft._io.patterns.pole_check import check_stored_poles
from xnfft._io.storing import storable
from xnfft._io.text import Source
from xnfft._util.errors import InputError, check_choice, require, warn
from xnfft._util.interrupts import uninterrupted
from xnfft._util.resources import check_memory
from xnfft._util.types import Array
from xnfft._util.units import factor

VARIANTS = ("NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_64BIT", "NETCDF3_CLASSIC")
_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_PROBE_BYTES = 1 << 21
# More than the header, the attributes and the index of one variable take.
_OVERHEAD_BYTES = 1 << 14


def is_netcdf(source: Source) -> bool:
    return source.head.startswith((*_CLASSIC, b"\x89HDF"))


@uninterrupted()
def read_netcdf(source: Source, options: Options) -> xr.Dataset:
    if source.head.startswith(_CLASSIC):
        check_length(source.path)
    elif is_netcdf(source):
        check_heaps(source.path)
    if options.chunks is not None:
        require("dask", "dask", "chunks=")
    try:
        group = _chosen_group(source.path, options.group)
        ds = _opened(source.path, group, options.chunks)
        changed = compare_checksums(source.path, group, lazily=options.chunks is not None)
        # A group inherits what stands above it, such as frequencies that all scans share.
        for parent in map(str, PurePosixPath(group).parents):
            above = _opened(source.path, parent, options.chunks)
            shared = {name: above.variables[name] for name in above.variables if name not in ds.variables}
            shared = {} if kind_of(above.drop_attrs()) else shared
            ds = ds.assign_coords(shared).assign_attrs(above.attrs | ds.attrs)
        ds = plain_variables(_rebuilt(ds, _decoded).assign_attrs(decode_attributes(ds.attrs)))
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError, TypeError, OverflowError) as error:
        raise InputError(f"The file is damaged, truncated or not NetCDF ({error}). Copy or export it again.") from error
    check_stored_poles(ds)
    return without_verdict(ds, changed)


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _groups(child)


def _chosen_group(path: Path, wanted: str | None) -> str:
    """The path of the group that holds the dataset."""
    import netCDF4

    with netCDF4.Dataset(path) as file:
        filled = {group.path: group for group in _groups(file) if group.variables}
        ours = [name for name, group in filled.items() if kind_of(xr.Dataset(dict.fromkeys(group.variables, 0)))]
        dims = [dim for group in _groups(file) for dim in group.dimensions]
        is_marked = any("nfft_schema" in group.ncattrs() for group in _groups(file))
        # The library makes up dimensions for HDF5 that was not written as NetCDF.
        is_foreign = any(dim.startswith("phony_dim") for dim in dims) or not (dims or hasattr(file, "_NCProperties"))
        if not filled or (is_foreign and not is_marked and file.disk_format == "HDF5"):
            names = [f"{group.path.rstrip('/')}/{name}" for group in filled.values() for name in group.variables]
            raise InputError(
                f"This HDF5 or NetCDF file has no layout that is known; it holds {names[:8] or 'no arrays'}. Read its "
                "arrays with h5py and pass them to xnfft.campaign(), or export a table."
            )
    if wanted is not None:
        name = "/" + str(wanted).strip("/")
        check_choice(name, filled, "group=")
        return name
    candidates = ours or (["/"] if "/" in filled else list(filled))
    if len(candidates) > 1 and "/" not in candidates:
        raise InputError(f"The file has the groups {candidates}; choose one, as in group={candidates[0]!r}.")
    if len(candidates) > 1:
        warn(f"The file also has the groups {candidates[1:]}, which group= opens.")
    return candidates[0]


def _opened(path: Path, group: str, chunks: Any) -> xr.Dataset:
    # Times are decoded later, once those that were never written are masked.
    with warnings.catch_warnings():
        # The stored chunks are there for their checksums, and are small.
        warnings.filterwarnings("ignore", "The specified chunks separate the stored chunks")
        ds = xr.open_dataset(path, engine="netcdf4", group=group, chunks=chunks, decode_times=False)
    if chunks is None:
        with ds:
            check_memory(2.0 * ds.nbytes, "What this file declares", "Open it with chunks={'frequency': 1}.")
            return ds.load()
    from_array = require("dask.array", "dask", "Opening a file in chunks").from_array

    # Dask cannot catch what an earlier task raises, so the reading tasks are replaced, with xarray's chunks.
    ds.close()
    stored = xr.open_dataset(path, engine="netcdf4", group=group, cache=False, decode_times=False)
    for name, variable in ds.variables.items():
        if variable.chunks is not None:
            array = _StoredArray(stored.variables[name], str(name), path, variable.shape, variable.dtype, variable.ndim)
            meta = np.empty((0,) * variable.ndim, variable.dtype)
            variable.data = from_array(array, variable.chunks, f"read-{variable.data.name}", fancy=False, meta=meta)
    return ds


@dataclass(frozen=True)
class _StoredArray:
    """An array that is read long after its file was opened, and so names the file in its own errors."""

    variable: xr.Variable
    name: str
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    ndim: int

    def __getitem__(self, key: Any) -> Array:
        try:
            return self.variable[key].values
        except RuntimeError as error:
            raise InputError(
                f"{self.path}: The file is damaged in the values of {self.name} ({error}). Copy or export it again."
            ) from error


def _rebuilt(ds: xr.Dataset, change: Callable[[xr.Variable], xr.Variable]) -> xr.Dataset:
    return xr.Dataset(*({name: change(ds.variables[name]) for name in names} for names in (ds.data_vars, ds.coords)))


def _decoded(variable: xr.Variable) -> xr.Variable:
    variable = _with_dates(without_invalid(variable))
    data, kind = variable.data, variable.dtype.kind
    if kind == "S":
        # Character arrays from other tools name no encoding, and are padded with blanks.
        data = np.strings.rstrip(np.strings.decode(variable.values, "utf-8", "replace"))
    elif kind == "O":
        data = variable.values
    return xr.Variable(variable.dims, data, decode_attributes(variable.attrs))


def _with_dates(variable: xr.Variable) -> xr.Variable:
    """Dates and durations as NumPy's. Times since something that is no date stay numbers, with a plain unit."""
    unit, since, start = str(variable.attrs.get("units", "")).partition(" since ")
    if variable.dtype.kind not in "fiu" or not (since or "timedelta" in str(variable.attrs.get("dtype"))):
        return variable
    try:
        with warnings.catch_warnings(action="ignore"):  # about dates that it cannot hold
            bare = xr.Dataset({"value": xr.Variable(variable.dims, variable.values, variable.attrs)})
            decoded = xr.decode_cf(bare, decode_timedelta=not since).load().variables["value"]
        if decoded.dtype.kind in "Mm":
            return decoded
    except (ValueError, OverflowError, TypeError):
        pass
    if not since or factor(unit, "s") is None:
        return variable
    return xr.Variable(variable.dims, variable.data, variable.attrs | {"units": unit, "since": start})


def write_netcdf(ds: xr.Dataset, path: Path, variant: str = "NETCDF4") -> None:
    ds, classic = storable(ds), variant != "NETCDF4"
    if COMPLEX_DIM in ds.dims or COMPLEX_DIM in ds.variables:
        raise InputError(f"The name {COMPLEX_DIM!r} is kept for the parts of complex numbers; rename yours.")
    encoded = _rebuilt(ds, lambda variable: _encoded(variable, classic))
    for variable in encoded.variables.values() if variant.startswith("NETCDF4") else ():
        variable.encoding |= checksummed(variable)
    encoded = encoded.assign_attrs(encode_attributes(ds.attrs, classic))
    # After a write that the disk refused, the library keeps the file's space, or crashes when it next closes it.
    attrs = sum(np.asarray(value).nbytes for value in encoded.attrs.values())
    check_room(path, int(1.01 * encoded.nbytes) + attrs + _OVERHEAD_BYTES * (len(encoded.variables) + 1))
    try:
        with uninterrupted():
            encoded.to_netcdf(path, engine="netcdf4", format=variant)  # type: ignore[call-overload]
            add_checksums(path)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        # HDF5 does not pass on why the disk refused it, so the disk is asked again.
        with path.open("ab") as file:
            file.write(bytes(_PROBE_BYTES))
        raise InputError(f"The dataset cannot be written as {variant}: {error}") from error


def _encoded(variable: xr.Variable, classic: bool) -> xr.Variable:
    attrs = encode_attributes(variable.attrs, classic)
    if variable.dtype.kind == "c":
        # A view, since a sweep's solution can fill much of the memory.
        parts = variable.values[..., None].view(variable.values.real.dtype)
        return xr.Variable((*variable.dims, COMPLEX_DIM), parts, attrs)
    # Octave reads character arrays, but not NetCDF-4 strings.
    return xr.Variable(variable.dims, variable.data, attrs, {"dtype": "S1"} if variable.dtype.kind == "U" else {})
