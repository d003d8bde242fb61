"""From names of files to datasets as the files have them, each by the reader of its format."""

import glob
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from xnfft._datasets.campaign import read_frequencies
from xnfft._datasets.schema import kind_of
from xnfft._io.formats.sweeps import positions_table, with_sweeps
from xnfft._io.formats.table import has_header
from xnfft._io.options import Options
from xnfft._io.registry import FORMATS, named_by
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.reading import load_table
from xnfft._io.text import Source, naming, natural_order
from xnfft._util.errors import InputError, check_choice, warn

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


def read_files(
    paths: list[Path], format: str | None, positions: Any, options: Options, encoding: str | None
) -> list[xr.Dataset]:
    """A dataset for each file, or one for all if each is one of the ``positions``."""
    if positions is not None:
        return [_read_sweeps(paths, positions, options, encoding)]
    return [_read(path, format, replace(options, index=i, count=len(paths)), encoding) for i, path in enumerate(paths)]


def find_paths(given: PathLike | Iterable[PathLike]) -> list[Path]:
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
        table = load_table(Source(find_paths(positions)[0], encoding), replace(options, table=None))
        return table_campaign(*with_sweeps(table, Path(), options, paths, encoding))
