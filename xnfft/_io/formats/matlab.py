"""MATLAB files: a lab's arrays as the columns of a table, and our datasets as named arrays."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xnfft._io.attributes import from_json, to_json
from xnfft._io.options import Options
from xnfft._io.patterns.pole_check import check_stored_poles
from xnfft._io.storing import storable
from xnfft._io.tables.grid import grid_columns, stated_axes, with_grid
from xnfft._io.tables.names import DATA_ROLES, SIDE_ROLES, Meaning, meaning_of
from xnfft._io.tables.reading import table_dataset
from xnfft._io.tables.table import Table
from xnfft._io.text import Source
from xnfft._util.errors import InputError, check_choice, require, warn
from xnfft._util.resources import check_memory
from xnfft._util.types import Array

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
        elif isinstance(value, np.ndarray) and value.dtype.names:
            # An array of structs, as with one for each position: fields of one size become one array.
            for field in value.dtype.names:
                cells = [np.squeeze(cell) for cell in value[field].flat]
                is_regular = len({(cell.shape, cell.dtype.kind in "fiuc") for cell in cells}) == 1
                yield f"{prefix}{name}.{field}", np.array(cells) if is_regular else value[field]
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


def _contents(source: Source) -> xr.Dataset | dict[str, Array]:
    """The dataset that xnfft wrote, or else the file's arrays."""
    try:
        arrays = _load(source)
        return _restored(arrays) if _LAYOUT in arrays else arrays
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # SciPy, zlib and HDF5 raise many types on a damaged file
        raise InputError(f"This MATLAB file is damaged or truncated ({error}). Save or copy it again.") from error


def read_matlab(source: Source, options: Options) -> xr.Dataset:
    contents = _contents(source)
    if not isinstance(contents, xr.Dataset):
        return table_dataset(*_as_table(contents, options))
    check_stored_poles(contents)
    return contents


def matlab_vectors(source: Source) -> xr.Dataset | dict[str, Array]:
    """The columns of a log: the longest vectors of numbers, and the single numbers beside them."""
    if isinstance(arrays := _contents(source), xr.Dataset):
        return arrays
    vectors = {name: a.squeeze() for name, a in arrays.items() if a.dtype.kind in "fiuc" and a.squeeze().ndim < 2}
    if (longest := max((a.size for a in vectors.values()), default=0)) < 2:
        raise InputError("The file holds no vectors of numbers. Save each column as a vector with its name.")
    kept = [name for name, a in vectors.items() if a.size in (1, longest)]
    return {header: vectors[name][()] for name, header in _headers(kept, Options())[0].items()}


def _as_table(arrays: dict[str, Array], options: Options) -> tuple[Table, Options]:
    numeric = {name: np.atleast_2d(a) for name, a in arrays.items() if a.dtype.kind in "fiuc" and a.size}
    if not numeric:
        raise InputError("The file holds no array of numbers. Save plain arrays; MATLAB's tables cannot be read.")
    if options.columns is not None and not isinstance(options.columns, Mapping):
        return _from_matrix(numeric, options)
    headers, chosen = _headers(list(numeric), options)
    meanings = {name: meaning_of(str(chosen.get(name) or headers[name])) for name in numeric}
    numeric = {name: a for name, a in numeric.items() if chosen.get(name, True)}
    samples = _samples(numeric, meanings, headers, chosen)
    shape = numeric[samples].shape

    def belongs(name: str) -> bool:
        """A single number in another struct is a setting of the instrument, whatever its name."""
        meaning, size = meanings[name], numeric[name].size
        if name in chosen or numeric[name].shape == shape:
            return True
        if meaning is None or meaning.role in DATA_ROLES or meaning.role in SIDE_ROLES:
            return bool(meaning and meaning.role == "time" and size > 1 and size in shape)
        return size > 1 or meaning.role == "frequency" or name.rpartition(".")[0] in ("", samples.rpartition(".")[0])

    own = {headers[name]: numeric[name] for name in numeric if belongs(name)}
    cells = [name for name, a in arrays.items() if a.dtype.kind == "O" and a.size > 1]
    if left := [name for name, a in numeric.items() if not belongs(name) and (a.size > 1 or meanings[name])] + cells:
        warn(f"These arrays are not used, and are left out: {left}. Name them with columns=, or drop them with None.")
    axes = {} if options.grid is None else _axes(own, shape, options, {headers[n]: meanings[n] for n in numeric})
    columns = {name: _spread(name, values, shape) for name, values in own.items() if name not in axes}
    if axes:
        moving = any(axis.size > 1 for axis in axes.values())
        spread = grid_columns(axes, options.serpentine)
        columns |= {name: a if moving else np.repeat(a, prod(shape)) for name, a in zip(axes, spread, strict=True)}
    # Only a list of samples has an order; a matrix may have been filled either way.
    table = Table(list(columns), list(columns.values()), acquired=prod(shape) == max(shape))
    renames = {headers[name]: value for name, value in chosen.items() if value and headers[name] in columns}
    return table, replace(options, columns=renames or None)


def _from_matrix(numeric: dict[str, Array], options: Options) -> tuple[Table, Options]:
    name = max(numeric, key=lambda name: numeric[name].size)
    if numeric[name].ndim != 2:
        raise InputError("A list for columns= needs one matrix with a row for each sample; pass a mapping.")
    if left := [other for other, values in numeric.items() if other != name and values.size > 1]:
        warn(f"The list for columns= was taken for the matrix {name}; these arrays are left out: {left}.")
    columns = list(numeric[name].T)
    return with_grid(Table([f"column {index + 1}" for index in range(len(columns))], columns), options)


def _headers(names: list[str], options: Options) -> tuple[dict[str, str], dict[str, Any]]:
    """For each array the name of its column, which leaves out its struct if it can; and what columns= makes of it."""
    short = [name.rpartition(".")[2] for name in names]
    headers = {
        name: own if short.count(own) == 1 or own == name else name for name, own in zip(names, short, strict=True)
    }
    places = {text.casefold(): name for name in names for text in (name, headers[name])}
    pairs = list((options.columns or {}).items())
    if not all(str(key).casefold() in places for key, _ in pairs):
        if not all(str(value).casefold() in places for _, value in pairs):
            check_choice(next(str(key) for key, _ in pairs if str(key).casefold() not in places), names, "array")
        pairs = [(value, key) for key, value in pairs]
    return headers, {places[str(key).casefold()]: value for key, value in pairs}


def _samples(
    numeric: dict[str, Array], meanings: dict[str, Meaning | None], headers: dict[str, str], chosen: dict[str, Any]
) -> str:
    """The name of the array that has the samples' shape. No larger one may be passed over unasked."""
    known = [name for name in numeric if (meaning := meanings[name]) and meaning.role not in SIDE_ROLES]
    data = [name for name in known if (meaning := meanings[name]) and meaning.role in DATA_ROLES]
    best = max([name for name in data if name in chosen] or data or known, key=lambda n: numeric[n].size, default=None)
    size = 0 if best is None else numeric[best].size
    unknown = [name for name in numeric if meanings[name] is None and numeric[name].size > 1]
    larger = [name for name in unknown if numeric[name].size > size]
    if best is not None and ((best in chosen and best in data) or not larger or (data and size > 1 and len(known) > 2)):
        return best
    listed = ", ".join(f"{name} ({' × '.join(map(str, numeric[name].shape))})" for name in unknown or numeric)
    largest = max(unknown or numeric, key=lambda name: numeric[name].size)
    raise InputError(
        f"The names of these arrays do not say what they hold: {listed}. Name them with columns=, as in "
        f"columns={{{headers[largest]!r}: 'signal'}}, and likewise the others with such as 'x [mm]', 'theta [deg]' or "
        "'magnitude [dB]'."
    )


def _axes(
    arrays: dict[str, Array], shape: tuple[int, ...], options: Options, meanings: dict[str, Meaning | None]
) -> dict[str, Array]:
    """The axes of grid=, with the file's own vectors where it gives only their names."""
    axes = {}
    for name, values in stated_axes(options).items():
        if values is None:
            wanted = meaning_of(name)
            fitting = [own for own in arrays if wanted and (meaning := meanings[own]) and meaning.role == wanted.role]
            name = fitting[0] if name not in arrays and len(fitting) == 1 else name
            check_choice(name, arrays, "axis of grid=")
            values = arrays[name].reshape(-1)
        axes[name] = values
    sizes = [axis.size for axis in axes.values() if axis.size > 1]
    if sizes and [size for size in shape if size > 1] not in (sizes, [prod(sizes)]):
        raise InputError(f"grid= has the sizes {sizes}, but the samples have {shape}; give the axes in their order.")
    return axes


def _spread(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """An array with one value for each sample. A vector goes along the axis that has its length."""
    if values.size == max(values.shape) and shape.count(values.size) == 1:
        values = values.reshape([size if size == values.size else 1 for size in shape])
    elif values.size == max(values.shape) and values.size > 1 and values.size in shape:
        raise InputError(
            f"{name} could run along either axis of the samples {shape}. Give the order of the axes, as in "
            "grid=['y', 'x'] for rows along y and columns along x (meshgrid), or grid=['x', 'y'] (ndgrid)."
        )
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
        if (dtype := np.dtype(entry["type"])).kind in "Mm":
            values = _from_seconds(values, entry["since"], dtype)
        values = values.astype(dtype).reshape(entry["shape"])
        groups[entry["group"]][name] = xr.Variable(entry["dims"], values, entry["attrs"])
    return xr.Dataset(groups["data"], groups["coords"], layout["attrs"])


def _as_seconds(values: Array) -> tuple[Array, str | None]:
    """Durations, or dates since their first midnight, which keeps nanoseconds for weeks. NaT becomes NaN."""
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s"), None
    known = values[~np.isnat(values)]
    start = known.min().astype("datetime64[D]") if known.size else np.datetime64("1970-01-01")
    return (values - start) / np.timedelta64(1, "s"), str(start)


def _from_seconds(seconds: Array, since: str | None, dtype: np.dtype) -> Array:
    tick = np.timedelta64(1, np.datetime_data(dtype)[0])  # type: ignore[call-overload]
    durations = np.round(seconds * (np.timedelta64(1, "s") / tick)).astype(tick.dtype)
    return durations if since is None else np.datetime64(since) + durations


def write_matlab(ds: xr.Dataset, path: Path) -> None:
    from scipy.io import savemat

    ds, arrays, units = storable(ds), {}, {}
    layout: dict[str, dict[str, Any]] = {}
    for name, variable in ds.variables.items():
        if (
            not _NAME.fullmatch(str(name))
            or name in ("units", "dims", _LAYOUT)
            or variable.dtype.kind not in "fiucbUMm"
        ):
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
        units[str(name)] = layout[str(name)]["attrs"].get("units", "")
        if values.dtype.kind in "Mm":
            arrays[str(name)], since = _as_seconds(values)
            layout[str(name)]["since"], units[str(name)] = since, f"seconds since {since}" if since else "s"
    attrs = {key: json.loads(to_json(value, key)) for key, value in ds.attrs.items()}
    described = {
        "units": units,
        "dims": {name: " ".join(map(str, ds[name].dims)) for name in layout},
        _LAYOUT: json.dumps({"variables": layout, "attrs": attrs}),
    }
    savemat(path, arrays | described, appendmat=False, long_field_names=True, do_compression=True, oned_as="column")
