"""Opening files of any format."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import read_campaign, read_frequencies
from xnfft._datasets.schema import kind_of
from xnfft._errors import InputError, check_choice, warn
from xnfft._io.adjusting import at_distance, boxed, moved, pick_frequencies
from xnfft._io.formats.table import has_header, load_table
from xnfft._io.formats.touchstone import positions_table, with_networks
from xnfft._io.join import join
from xnfft._io.options import Options
from xnfft._io.registry import FORMATS, named_by
from xnfft._io.tables.campaign import CURVED, table_campaign
from xnfft._io.text import Source
from xnfft._types import Measure

PathLike = str | os.PathLike[str]


def open_dataset(
    path: PathLike | Iterable[PathLike],
    *,
    format: str | None = None,
    frequency: Measure = None,
    distance: Measure = None,
    polarization: Any = None,
    boresight: Any = None,
    columns: Mapping[Any, Any] | Sequence[str | None] | None = None,
    units: Mapping[str, str] | None = None,
    scale: Measure = None,
    offset: Measure = None,
    aut_size: Measure = None,
    aut_center: Measure = None,
    coherent_dims: str | Sequence[str] | None = None,
    coherent_files: bool = False,
    time_convention: str | None = None,
    field: str | None = None,
    positions: Any = None,
    parameter: str | None = None,
    sheet: str | None = None,
    request: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    chunks: Any = None,
) -> xr.Dataset:
    """Read a campaign, a solution or a pattern. The format is recognised by the content.

    If the file lacks something, the error names the argument that supplies it.

    Parameters
    ----------
    path
        A file, several files or a pattern such as ``"plane*.txt"``. Several are joined, as by :func:`xnfft.join`.
    format
        The format's name or suffix, such as ``"cut"``, in place of the recognised one.
    frequency
        Picks frequencies from those in the file, or states them if it has none; then also one for each file.
    distance
        The z of the nearest scan plane, to which all planes move together, or the radius of a sphere or cylinder
        whose file has none. Also one for each file.
    polarization
        What the probe receives: ``"x"``, ``"y"``, ``"z"``, ``"theta"``, ``"phi"``, ``"rho"``, ``"r"`` or a vector;
        also one for each file. If the file states several, this picks among them. A mapping such as
        ``{"H": "x", "V": "y"}`` explains the labels in a column, or the S-parameters of Touchstone files.
    boresight
        Where the probe looks, such as ``"-z"`` or ``"-r"``. Only a probe model needs it.
    columns
        Names for all columns of a table, or a mapping from its own names (or numbers, from 1) to ours, such as
        ``{"Pegel": "magnitude [dB]"}``. None drops a column.
    units
        For columns without one, by ``"length"``, ``"angle"``, ``"frequency"``, ``"magnitude"``, ``"phase"`` or
        ``"signal"``, or by a name such as ``"z"``.
    scale, offset
        Positions become ``scale * position + offset``, before ``distance`` acts. Each has values for x, y and z.
    aut_size, aut_center
        A box that holds the antenna. The centre is the origin by default.
    coherent_dims
        The dimensions along which phases agree within a file; ``""`` for none.
    coherent_files
        Whether phases also agree from one file to the next.
    time_convention
        ``"-jwt"`` if the file's phases follow that convention.
    field
        ``"E"`` or ``"H"``, where a file holds both; E by default.
    positions
        For Touchstone files: a table with the columns file, x, y and z, a mapping from file names to points, or
        points in the order of the files.
    parameter
        The S-parameter that holds the samples; S21 by default.
    sheet, request
        The sheet of a workbook, and the request or configuration of a Feko file, where there are several.
    decimal, encoding
        The decimal mark and the text encoding, where the file leaves them in doubt.
    chunks
        Opens one NetCDF file lazily with Dask, as in ``{"frequency": 1}``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "scan.csv")
    ...     _ = file.write_text("X (mm);Y (mm);Level (dBm)\\n0;0;-31,5\\n5;0;-32,25\\n")
    ...     ds = open_dataset(file, frequency="10 GHz", distance="13 cm", polarization="y")
    >>> ds.magnitude.values.ravel()
    array([-31.5 , -32.25])
    """
    paths = _paths(path)
    if coherent_dims is not None and not isinstance(coherent_dims, str):
        coherent_dims = " ".join(coherent_dims)
    for name, value, choices in (("time_convention", time_convention, ("+jwt", "-jwt")), ("decimal", decimal, ".,")):
        if value is not None:
            check_choice(value, choices, f"{name}=")
    if units is not None and not isinstance(units, Mapping):
        raise InputError("units= must say what each unit is for, as in units={'length': 'mm', 'magnitude': 'dB'}.")
    options = Options(
        frequency=frequency,
        distance=distance,
        polarization=polarization,
        boresight=boresight,
        columns=columns,
        units=units,
        field=field,
        coherent_dims=coherent_dims,
        parameter=parameter,
        sheet=sheet,
        request=request,
        decimal=decimal,
        chunks=chunks,
    )
    if positions is not None:
        parts = [_read_networks(paths, positions, options, encoding)]
    else:
        each = (replace(options, index=index, count=len(paths)) for index in range(len(paths)))
        parts = [_read(file, format, own, encoding) for file, own in zip(paths, each, strict=True)]

    curved = [ds.encoding.get(CURVED) for ds in parts]
    if all(kind_of(ds) == "campaign" for ds in parts):
        parts = [moved(ds, scale, offset) for ds in parts]
        if distance is not None:
            parts = _at_distances(parts, curved, replace(options, count=len(parts)))
        if aut_size is not None or aut_center is not None:
            parts = [boxed(ds, aut_size, aut_center) for ds in parts]
        if coherent_dims is not None:
            overridden = [] if coherent_dims.strip() else ["coherence_group"]
            parts = [
                ds.drop_vars(overridden, errors="ignore").assign_attrs(coherent_dims=coherent_dims) for ds in parts
            ]
        unused = {"polarization": polarization, "boresight": boresight, "columns": columns, "units": units}
        unused = unused if None in curved else {}
    else:
        unused = {"distance": distance, "polarization": polarization, "scale": scale, "offset": offset}
        unused |= {"aut_size": aut_size, "aut_center": aut_center, "coherent_dims": coherent_dims}
    if names := [f"{name}=" for name, value in unused.items() if value is not None]:
        warn(f"{', '.join(names)} had no effect on a file of this kind.")
    if time_convention is not None:
        parts = [_with_convention(ds, time_convention) for ds in parts]
    if frequency is not None:
        parts = pick_frequencies(parts, frequency)
    ds = join(parts, coherent=coherent_files)
    if None not in curved:
        read_campaign(ds, need_data=False)
    ds.encoding = {"source": ", ".join(map(str, paths))}
    return ds


def _paths(given: PathLike | Iterable[PathLike]) -> list[Path]:
    paths: list[Path] = []
    for item in [given] if isinstance(given, str | os.PathLike) or not isinstance(given, Iterable) else given:
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"path must be a file's name, a pattern or a list of them; got a {type(item).__name__}.")
        path = Path(item).expanduser()
        matches = [str(path)] if path.is_file() else [m for m in glob.glob(str(path)) if Path(m).is_file()]  # noqa: PTH207
        if not matches:
            raise InputError(
                f"{item} is a folder; name its files." if path.is_dir() else f"There is no file {item}. Check the path."
            )
        # So that p2 comes before p10.
        paths += map(Path, sorted(matches, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(20), name)))
    if not paths:
        raise InputError("The list of files is empty.")
    return paths


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    """Begin each error with the file's name. Overflows in a damaged file's numbers end in errors of their own."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise InputError(f"{path}{joint}{error}") from error.__cause__


def _read(path: Path, format: str | None, options: Options, encoding: str | None) -> xr.Dataset:
    with _naming(path):
        source = Source(path, encoding)
        if not source.head.strip():
            raise InputError("The file is empty. Copy or export it again.")
        name = _recognised(source, options) if format is None else named_by(f".{format.lstrip('.')}") or format
        check_choice(name, FORMATS, "format")
        ds = FORMATS[name].read(source, options)
        kind_of(ds)
        if name not in ("netcdf", "classic", "mat"):
            read_frequencies(ds)
        return ds


def _recognised(source: Source, options: Options) -> str:
    name = next((name for name, entry in FORMATS.items() if entry.matches(source)), None)
    suffixed = named_by(source.path.suffix)
    # A file whose header is damaged gets the more exact message from the reader that its suffix names.
    if name in (None, "csv") and suffixed not in (None, "csv", "xlsx", "mat") and not has_header(source, options):
        return str(suffixed)
    if name is None:
        raise InputError("The format is not recognised. Save the data as CSV, .xlsx, MATLAB (version 5 on) or NetCDF.")
    return name


def _read_networks(paths: list[Path], positions: Any, options: Options, encoding: str | None) -> xr.Dataset:
    if not isinstance(positions, str | os.PathLike):
        return table_campaign(with_networks(positions_table(paths, positions), Path(), options, paths), options)
    with _naming(positions):
        table = load_table(Source(_paths(positions)[0], encoding), options)
        return table_campaign(with_networks(table, Path(), options, paths), options)


def _at_distances(parts: list[xr.Dataset], curved: list[bool | None], options: Options) -> list[xr.Dataset]:
    """Planes at ``distance``. Curved scans have taken it as their radius already."""
    if any(curved):
        if not all(curved):
            raise InputError("distance= cannot serve planes and curved scans at once; open them apart, and join them.")
        return parts
    if (distances := options.distances()).size == 1:
        return at_distance(parts, distances.item())
    return [at_distance([ds], distance)[0] for ds, distance in zip(parts, distances, strict=True)]


def _with_convention(ds: xr.Dataset, convention: str) -> xr.Dataset:
    if kind_of(ds) == "solution":
        raise InputError("A solution has a fixed time convention; leave time_convention= out.")
    if kind_of(ds) == "pattern" and convention == "-jwt" and "time_convention" not in ds.attrs:
        return ds.assign({name: ds[name].copy(data=ds[name].data.conj()) for name in ("e_theta", "e_phi")})
    return ds.assign_attrs(time_convention=convention)
