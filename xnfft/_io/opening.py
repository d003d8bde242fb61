"""Opening files of any format."""

import glob
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from xnfft._datasets.campaign import read_frequencies
from xnfft._datasets.plain import described
from xnfft._datasets.schema import kind_of
from xnfft._datasets.summary import validate
from xnfft._io.adjusting import at_distance, boxed, moved, pick_frequencies
from xnfft._io.formats.sweeps import positions_table, with_sweeps
from xnfft._io.formats.table import has_header
from xnfft._io.join import join
from xnfft._io.options import Options
from xnfft._io.positioners import POSITIONERS
from xnfft._io.registry import FORMATS, named_by
from xnfft._io.storing import restacked
from xnfft._io.tables.campaign import CURVED, NORMAL, table_campaign
from xnfft._io.tables.reading import load_table
from xnfft._io.text import Source, naming, natural_order
from xnfft._util.errors import InputError, check_choice, warn
from xnfft._util.types import Measure

PathLike = str | os.PathLike[str]
_TABLES = ("csv", "xlsx", "mat")
# Arguments that only some formats heed.
_HEEDED_BY = {
    "group": ("netcdf", "classic"),
    "field": (*_TABLES, "efe", "fld", "nfd", "grd", "nec", "openems", "hfss", "cst", "satenv"),
    "grid": (*_TABLES, "trx", "satenv"),
    "serpentine": _TABLES,
    "positioner": (*_TABLES, "hfss"),
    "circular": (*_TABLES, "hfss", "cst"),
    "table": ("csv", "xlsx", "hfss", "cst", "satenv", "nec"),
}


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
    kind: str | None = None,
    table: int | str | None = None,
    group: str | None = None,
    grid: Mapping[str, Any] | Sequence[str] | None = None,
    serpentine: bool = False,
    positioner: str | None = None,
    circular: str | None = None,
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
        Where the nearest scan plane lies along its normal, which is usually z; all planes move together. Or the
        radius of a sphere or cylinder whose file has none. Also one for each file.
    polarization
        What the probe receives: ``"x"``, ``"y"``, ``"z"``, ``"theta"``, ``"phi"``, ``"rho"``, ``"r"``,
        ``"azimuth"``, ``"elevation"`` or a vector; also one for each file. If the file states several, this picks
        among them. A mapping such as ``{"H": "x", "V": "y"}`` explains the labels in a column, or the S-parameters
        of Touchstone files.
    boresight
        Where the probe looks, such as ``"-z"`` or ``"-r"``. Only a probe model needs it.
    columns
        Names for all columns of a table, or a mapping from its own names (or numbers, from 1) to ours, such as
        ``{"Pegel": "magnitude [dB]"}``. None drops a column, ``"keep"`` makes it a variable, and ``"batch"`` a
        further dimension.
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
        ``"E"`` or ``"H"``, where a file holds both or does not say which it holds; E by default.
    positions
        For Touchstone files or tables that hold one position each: a table with the columns file, x, y and z, a
        mapping from file names to points, or points in the order of the files.
    parameter
        The S-parameter that holds the samples; S21 by default.
    sheet, request
        The sheet of a workbook, and the request or configuration of a Feko file, where there are several.
    decimal, encoding
        The decimal mark and the text encoding, where the file leaves them in doubt.
    chunks
        Opens one NetCDF file lazily with Dask, as in ``{"frequency": 1}``.
    kind
        ``"campaign"`` or ``"pattern"``, where a file could be either: a table over θ and φ, or NEC's output.
    table, group
        One of several tables in a file, numbered from 1, or ``"all"``; and one of a NetCDF file's groups.
    grid
        The axes of a file that lists no positions, slowest first, such as ``{"y": "0mm:50mm:5mm", "x": [0, 0.01]}``.
        Names alone, such as ``["y", "x"]``, give the order of axes whose values are in the file.
    serpentine
        Whether every second line of that grid runs backwards.
    positioner
        What azimuth and elevation mean: ``"az-over-el"``, ``"el-over-az"`` or ``"turntable"``.
    circular
        What a far field's circular components are built on, ``"ludwig3"`` or ``"theta-phi"``, if it does not show.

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
    for name, value, choices in (
        ("time_convention", time_convention, ("+jwt", "-jwt")),
        ("decimal", decimal, ".,"),
        ("field", field and str(field).upper(), "EH"),
        ("kind", kind, ("campaign", "pattern")),
        ("positioner", positioner, POSITIONERS),
    ):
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
        kind=kind,
        table=table,
        group=group,
        grid=grid,
        serpentine=serpentine,
        positioner=positioner,
        circular=circular,
    )
    if positions is not None:
        parts = [_read_sweeps(paths, positions, options, encoding)]
    else:
        each = (replace(options, index=index, count=len(paths)) for index in range(len(paths)))
        parts = [_read(file, format, own, encoding) for file, own in zip(paths, each, strict=True)]

    curved = [ds.encoding.get(CURVED) for ds in parts]
    normals = [ds.encoding.get(NORMAL) for ds in parts]
    if all(kind_of(ds) == "campaign" for ds in parts):
        if scale is not None or offset is not None or distance is not None:
            parts = [described(ds) for ds in parts]
        parts = [moved(ds, scale, offset) for ds in parts]
        if distance is not None:
            parts = _at_distances(parts, curved, normals, replace(options, count=len(parts)))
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
        validate(ds)
    ds = restacked(ds)
    ds.encoding = {"source": ", ".join(map(str, paths)), "input_files": [path.name for path in paths]}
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
        paths += map(Path, sorted(matches, key=natural_order))
    if not paths:
        raise InputError("The list of files is empty.")
    return paths


def _read(path: Path, format: str | None, options: Options, encoding: str | None) -> xr.Dataset:
    with naming(path):
        source = Source(path, encoding)
        source.refuse_empty()
        name = _recognised(source, options) if format is None else named_by(f".{format.lstrip('.')}") or format
        check_choice(name, FORMATS, "format")
        ds = FORMATS[name].read(source, options)
        if options.kind not in (None, found := kind_of(ds)):
            raise InputError(f"The file holds a {found or 'plain dataset'}, not a {options.kind}; leave kind= out.")
        if idle := [f"{key}=" for key, formats in _HEEDED_BY.items() if getattr(options, key) and name not in formats]:
            warn(f"{', '.join(idle)} had no effect on a file of this kind.")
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


def _read_sweeps(paths: list[Path], positions: Any, options: Options, encoding: str | None) -> xr.Dataset:
    if not isinstance(positions, str | os.PathLike):
        return table_campaign(*with_sweeps(positions_table(paths, positions), Path(), options, paths, encoding))
    with naming(positions):
        table = load_table(Source(_paths(positions)[0], encoding), replace(options, table=None))
        return table_campaign(*with_sweeps(table, Path(), options, paths, encoding))


def _at_distances(
    parts: list[xr.Dataset], curved: list[bool | None], normals: list[str | None], options: Options
) -> list[xr.Dataset]:
    """Planes at ``distance``. Curved scans have taken it as their radius already."""
    if any(curved):
        if not all(curved):
            raise InputError("distance= cannot serve planes and curved scans at once; open them apart, and join them.")
        return parts
    if (distances := options.distances()).size == 1:
        return at_distance(parts, distances.item(), normals)
    each = zip(parts, distances, normals, strict=True)
    return [at_distance([ds], distance, [normal])[0] for ds, distance, normal in each]


def _with_convention(ds: xr.Dataset, convention: str) -> xr.Dataset:
    if kind_of(ds) == "solution":
        raise InputError("A solution has a fixed time convention; leave time_convention= out.")
    if kind_of(ds) == "pattern" and convention == "-jwt" and "time_convention" not in ds.attrs:
        return ds.assign({name: ds[name].copy(data=ds[name].data.conj()) for name in ("e_theta", "e_phi")})
    return ds.assign_attrs(time_convention=convention)
