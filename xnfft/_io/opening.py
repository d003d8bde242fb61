"""Opening files of any format."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from xnfft._datasets.summary import validate
from xnfft._io.adjusting import Placement, adjusted
from xnfft._io.join import join
from xnfft._io.options import Options
from xnfft._io.positioners import POSITIONERS
from xnfft._io.reading import PathLike, find_paths, read_files
from xnfft._io.storing import restacked
from xnfft._io.tables.campaign import CURVED
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Measure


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
    frequency
        Picks frequencies from those in the file, or states them if it has none; then also one for each file.
    distance
        Where the nearest scan plane lies along its normal, which is usually z; all planes move together. Or the
        radius of a sphere or cylinder whose file has none. Also one for each file.
    polarization
        What the probe receives: ``"x"``, ``"y"``, ``"z"``, ``"theta"``, ``"phi"``, ``"rho"``, ``"r"``,
        ``"azimuth"``, ``"elevation"`` or a vector; also one for each file. If the file states several, this picks
        among them. A mapping such as ``{"H": "x", "V": "y"}`` explains the labels in a column, the S-parameters
        of Touchstone files, or the ports of a Satimo arch.
    aut_size, aut_center
        A box that holds the antenna. The centre is the origin by default.
    columns
        Names for all columns of a table, or a mapping from its own names (or numbers, from 1) to ours, such as
        ``{"Pegel": "magnitude [dB]"}``. None drops a column, ``"keep"`` makes it a variable, and ``"batch"`` a
        further dimension.
    units
        For columns without one, by ``"length"``, ``"angle"``, ``"frequency"``, ``"magnitude"``, ``"phase"`` or
        ``"signal"``, or by a name such as ``"z"``.

    Other Parameters
    ----------------
    coherent_dims
        The dimensions along which phases agree within a file; ``""`` for none.
    coherent_files
        Whether phases also agree from one file to the next.
    time_convention
        ``"-jwt"`` if the file's phases follow that convention.
    scale, offset
        Positions become ``scale * position + offset``, before ``distance`` acts. Each has values for x, y and z.
    boresight
        Where the probe looks, such as ``"-z"`` or ``"-r"``. Only a probe model needs it.
    positioner
        What azimuth and elevation mean: ``"az-over-el"``, ``"el-over-az"`` or ``"turntable"``.
    positions
        For Touchstone files or tables that hold one position each: a table with the columns file, x, y and z, a
        mapping from file names to points, or points in the order of the files.
    grid
        The axes of a file that lists no positions, slowest first, such as ``{"y": "0mm:50mm:5mm", "x": [0, 0.01]}``.
        Names alone, such as ``["y", "x"]``, give the order of axes whose values are in the file.
        For a Satimo arch that does not state them, the angles of its probes, such as ``{"theta": "-165:165:15"}``.
    serpentine
        Whether every second line of that grid runs backwards.
    kind
        ``"campaign"`` or ``"pattern"``, where a file could be either: a table over θ and φ, or NEC's output.
    field
        ``"E"`` or ``"H"``, where a file holds both or does not say which it holds; E by default.
    parameter
        The S-parameter that holds the samples; S21 by default.
    sheet, request
        The sheet of a workbook, and the request or configuration of a Feko file, where there are several.
    table, group
        One of several tables in a file, numbered from 1, or ``"all"``; and one of a NetCDF file's groups.
    circular
        What a far field's circular components are built on, ``"ludwig3"`` or ``"theta-phi"``, if it does not show.
    format
        The format's name or suffix, such as ``"cut"``, in place of the recognised one.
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
    paths = find_paths(path)
    if coherent_dims is not None and not isinstance(coherent_dims, str):
        coherent_dims = " ".join(coherent_dims)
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
    _check_choices(options, time_convention)
    parts = read_files(paths, format, positions, options, encoding)
    # The readers of tables leave this mark. A stored dataset is checked when it is used.
    is_built = all(CURVED in ds.encoding for ds in parts)
    parts = adjusted(parts, options, Placement(scale, offset, aut_size, aut_center), time_convention)
    ds = join(parts, coherent=coherent_files)
    if is_built:
        validate(ds)
    ds = restacked(ds)
    ds.encoding = {"source": ", ".join(map(str, paths)), "input_files": [path.name for path in paths]}
    return ds


def _check_choices(options: Options, time_convention: str | None) -> None:
    for name, value, choices in (
        ("time_convention", time_convention, ("+jwt", "-jwt")),
        ("decimal", options.decimal, ".,"),
        ("field", options.field and str(options.field).upper(), "EH"),
        ("kind", options.kind, ("campaign", "pattern")),
        ("positioner", options.positioner, POSITIONERS),
    ):
        if value is not None:
            check_choice(value, choices, f"{name}=")
    if options.units is not None and not isinstance(options.units, Mapping):
        raise InputError("units= must say what each unit is for, as in units={'length': 'mm', 'magnitude': 'dB'}.")
