"""Checksums in a NetCDF file: the library's own wherever it has them, and one in an attribute elsewhere."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.plain import CHECKSUM
from xnfft._util.errors import warn

_CHUNK_BYTES = 1 << 20


def checksummed(variable: xr.Variable) -> dict[str, Any]:
    """The encoding with which HDF5 checks a variable as it reads. It has none for a single number."""
    if variable.dtype.kind == "O" or not variable.size or not (variable.ndim or variable.dtype.kind in "US"):
        return {}
    if variable.nbytes <= _CHUNK_BYTES or variable.dtype.kind in "US":
        # Zeros are their own Fletcher sum, so a small chunk that is wiped whole would pass. It cannot be inflated.
        return {"fletcher32": True, "zlib": True, "complevel": 1, "shuffle": False}
    chunks, excess = dict(variable.sizes), variable.nbytes / _CHUNK_BYTES
    for dim in sorted(chunks, key=lambda dim: dim != "frequency"):
        count = min(int(np.ceil(excess)), chunks[dim])
        chunks[dim], excess = -(-chunks[dim] // count), excess / count
    return {"fletcher32": True, "chunksizes": tuple(chunks.values())}


def _checksum(variable: Any) -> str:
    """The shape as stored, and the CRC-32 of the values."""
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    values = np.asarray(variable[...])
    return f"{values.shape} {zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder('<')).data):08x}"


def add_checksums(path: Path) -> None:
    """To single numbers, and to all variables of a classic file."""
    import netCDF4

    with netCDF4.Dataset(path, "a") as file:
        bare = [v for v in file.variables.values() if not (v.filters() or {}).get("fletcher32") and v.dtype is not str]
        for variable, checksum in [(variable, _checksum(variable)) for variable in bare if variable.size]:
            variable.setncattr(CHECKSUM, checksum)


def compare_checksums(path: Path, group: str) -> None:
    """Other programs keep the attribute when they change the values, so a difference is no proof of damage."""
    import netCDF4

    changed = []
    with netCDF4.Dataset(path) as file:
        for name, variable in (file if group == "/" else file[group]).variables.items():
            stated = str(getattr(variable, CHECKSUM, ""))
            if stated.startswith(f"{variable.shape} ") and stated != _checksum(variable):
                changed.append(name)
    if changed:
        warn(
            f"In {path}, the values of {', '.join(changed)} are not those that xnfft wrote. Unless you have changed "
            "them with another program, the file is damaged; copy or compute it again."
        )
