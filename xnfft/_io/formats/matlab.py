"""MATLAB files: a lab's arrays as the columns of a table, and our datasets as named arrays."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.plain import plain
from xnfft._errors import InputError, require
from xnfft._io.attributes import from_json, to_json
from xnfft._io.options import Options
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.columns import name_test
from xnfft._io.tables.table import Table
from xnfft._io.text import Source
from xnfft._resources import check_memory
from xnfft._types import Array

# JSON text with the dimensions, types and attributes, which MATLAB's arrays do not have.
_LAYOUT = "nfft_layout"
_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)


def is_matlab(source: Source) -> bool:
    return source.head.startswith(b"MATLAB ") and b"MAT-file" in source.head[:30]


def _load(source: Source) -> dict[str, Array]:
    """Every array by name, with those inside structs."""
    from scipy.io import loadmat, whosmat

    if source.head.startswith(b"MATLAB 7.3"):
        with require("h5py", "formats", "Reading a MATLAB 7.3 file").File(source.path) as file:
            return dict(_hdf5_arrays(file))
    declared = sum(np.prod(shape, dtype=float) for _, shape, _ in whosmat(source.path, appendmat=False))
    check_memory(16 * declared, "What this file declares", "Save only the scan's arrays.")
    return dict(_arrays(loadmat(source.path, appendmat=False)))


def _arrays(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            yield from _arrays({field: value[field].item() for field in value.dtype.names}, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            yield prefix + name, value


def _hdf5_arrays(group: Any, prefix: str = "") -> Iterator[tuple[str, Array]]:
    for name, item in group.items():
        if hasattr(item, "items") and not name.startswith("#"):
            yield from _hdf5_arrays(item, f"{prefix}{name}.")
        elif hasattr(item, "dtype") and item.attrs.get("MATLAB_class") != b"char":
            check_memory(32.0 * item.size, f"The array {name}", "Save only the scan's arrays.")
            values = item[()].T
            yield prefix + name, values["real"] + 1j * values["imag"] if values.dtype.names else values


def read_matlab(source: Source, options: Options) -> xr.Dataset:
    try:
        arrays = _load(source)
        if _LAYOUT in arrays:
            return _restored(arrays)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # SciPy, zlib and HDF5 raise many types on a damaged file
        raise InputError(f"This MATLAB file is damaged or truncated ({error}). Save or copy it again.") from error
    return table_campaign(_as_table(arrays, options), options)


def _as_table(arrays: dict[str, Array], options: Options) -> Table:
    numeric = {name: np.atleast_2d(a) for name, a in arrays.items() if a.dtype.kind in "fiuc" and a.size}
    short = [name.rpartition(".")[2] for name in numeric]
    numeric = {s if short.count(s) == 1 else name: a for s, (name, a) in zip(short, numeric.items(), strict=True)}
    if not numeric:
        raise InputError("The file holds no array of numbers. Save plain arrays; MATLAB's tables cannot be read.")
    largest = max(numeric.values(), key=np.size)
    if options.columns is not None and not isinstance(options.columns, Mapping):
        if largest.ndim != 2:
            raise InputError("A list for columns= needs one matrix with a row for each sample; pass a mapping.")
        return Table([f"column {index + 1}" for index in range(largest.shape[1])], list(largest.T))
    is_name = name_test(options)
    shape = max((a for name, a in numeric.items() if is_name(name)), key=np.size, default=largest).shape
    columns = {name: _spread(name, a, shape) for name, a in numeric.items() if is_name(name) or a.shape == shape}
    return Table(list(columns), list(columns.values()))


def _spread(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """An array with one value for each sample. A vector goes along the axis that has its length."""
    if values.size == max(values.shape) and shape.count(values.size) == 1:
        values = values.reshape([size if size == values.size else 1 for size in shape])
    elif values.size == max(values.shape) and values.size > 1 and values.size in shape:
        raise InputError(f"{name} could run along either axis of the samples {shape}; save it as a grid (ndgrid).")
    try:
        return np.broadcast_to(values.reshape(values.shape + (1,) * (len(shape) - values.ndim)), shape).reshape(-1)
    except ValueError:
        raise InputError(f"{name} has the size {values.shape}, which does not fit the samples' {shape}.") from None


def _restored(arrays: dict[str, Array]) -> xr.Dataset:
    layout = from_json(arrays[_LAYOUT].item())
    groups: dict[str, dict[str, xr.Variable]] = {"data": {}, "coords": {}}
    for name, entry in layout["variables"].items():
        values = arrays[name]
        if values.dtype.kind == "O":
            values = np.array(["".join(cell.reshape(-1)) for cell in values.reshape(-1)])
        values = values.astype(entry["type"]).reshape(entry["shape"])
        groups[entry["group"]][name] = xr.Variable(entry["dims"], values, entry["attrs"])
    return xr.Dataset(groups["data"], groups["coords"], layout["attrs"])


def write_matlab(ds: xr.Dataset, path: Path) -> None:
    from scipy.io import savemat

    ds, arrays, layout = plain(plain(ds).compute()), {}, {}
    for name, variable in ds.variables.items():
        if not _NAME.fullmatch(str(name)) or name in ("units", "dims", _LAYOUT) or variable.dtype.kind not in "fiucbU":
            raise InputError(f"MATLAB cannot hold the variable {name!r} ({variable.dtype}); rename or drop it.")
        values = variable.values
        arrays[str(name)] = values.astype(object) if values.dtype.kind == "U" else values
        layout[str(name)] = {
            "group": "coords" if name in ds.coords else "data",
            "dims": variable.dims,
            "shape": variable.shape,
            "type": variable.dtype.str,
            "attrs": {key: json.loads(to_json(value, key)) for key, value in variable.attrs.items()},
        }
    attrs = {key: json.loads(to_json(value, key)) for key, value in ds.attrs.items()}
    described = {
        "units": {name: entry["attrs"].get("units", "") for name, entry in layout.items()},  # type: ignore[attr-defined]
        "dims": {name: " ".join(map(str, ds[name].dims)) for name in layout},
        _LAYOUT: json.dumps({"variables": layout, "attrs": attrs}),
    }
    savemat(path, arrays | described, appendmat=False, long_field_names=True, do_compression=True, oned_as="column")
