"""Checksums in a NetCDF file: the library's own wherever it has them, and one in an attribute elsewhere."""

import mmap
import zlib
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.plain import CHECKSUM
from xnfft._util.errors import InputError, warn

_CHUNK_BYTES = 1 << 20
# The start of one of HDF5's global heaps, and how far into a file they are looked for.
_HEAP, _HEAP_SEARCH = b"GCOL\x01\0\0\0", 1 << 26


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


def _layout(variable: Any) -> str:
    """A checksum says nothing of a variable that another program has since stored in another way."""
    return f"{variable.shape} in {variable.chunking()}:" if _checks_itself(variable) else f"{variable.shape}:"


def _checks_itself(variable: Any) -> bool:
    return bool((variable.filters() or {}).get("fletcher32"))


def _checksum(variable: Any) -> str:
    """What the library does not check: the index of chunks, which loses a damaged entry's values; or else all."""
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    if _checks_itself(variable):
        return f"{_layout(variable)} {_empty_chunks(variable)} empty"
    total, rows = 0, variable.shape[0] if variable.ndim else 1
    step = max(1, _CHUNK_BYTES * rows // max(int(variable.size), 1))
    for first in range(0, rows, step):
        values = np.asarray(variable[first : first + step] if variable.ndim else variable[...])
        total = zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data, total)
    return f"{_layout(variable)} {total:08x}"


def _empty_chunks(variable: Any) -> int:
    from netCDF4 import default_fillvals

    fill = np.array(getattr(variable, "_FillValue", default_fillvals[variable.dtype.str[1:]]), variable.dtype)
    edges = zip(variable.shape, variable.chunking(), strict=True)
    blocks = (variable[at] for at in product(*([slice(i, i + step) for i in range(0, n, step)] for n, step in edges)))
    return sum(bool(((block == fill) | (block != block)).all()) for block in blocks)


def add_checksums(path: Path) -> None:
    import netCDF4

    with netCDF4.Dataset(path, "a") as file:
        variables = [own for own in file.variables.values() if own.size and own.dtype is not str]
        for variable, checksum in [(variable, _checksum(variable)) for variable in variables]:
            variable.setncattr(CHECKSUM, checksum)


def compare_checksums(path: Path, group: str, *, lazily: bool) -> list[str]:
    """The variables that differ. That is no proof of damage: programs keep the attribute when they change values."""
    import netCDF4

    changed = []
    with netCDF4.Dataset(path) as file:
        for name, variable in (file if group == "/" else file[group]).variables.items():
            stated = str(getattr(variable, CHECKSUM, ""))
            if lazily and _checks_itself(variable):
                continue
            if stated.startswith(_layout(variable)) and stated != _checksum(variable):
                changed.append(name)
    if changed:
        warn(
            f"In {path}, the values of {', '.join(changed)} are not those that xnfft wrote. Unless you have changed "
            "them with another program, the file is damaged; copy or compute it again."
        )
    return changed


def without_verdict(ds: xr.Dataset, changed: list[str]) -> xr.Dataset:
    """The stored verdict speaks of the values that were written."""
    if not changed or "reliable" not in ds:
        return ds
    reason = f"The file's values of {', '.join(changed)} are not those that were written, so its verdict does not hold."
    stated = {"reliable": False, "copolar_reliable": False, "reason": reason}
    own = {name: ds.variables[name] for name in stated if name in ds}
    return ds.assign({name: v.copy(data=np.full(v.shape, stated[name])) for name, v in own.items()})


def check_heaps(path: Path) -> None:
    """HDF5's heaps have no checksum, and the library never returns from one that has an entry of no length."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:

        def length(place: int) -> int:
            return int.from_bytes(data[place + 8 : place + 16], "little")

        # The superblock states the bytes of a length, which are eight but for rare writers.
        start = data.find(_HEAP, 0, _HEAP_SEARCH) if len(data) > 16 and data[14 if data[8] < 2 else 10] == 8 else -1
        while start >= 0:
            place, end = start + 16, min(start + length(start), len(data))
            while place + 16 <= end:
                is_free_space, size = data[place : place + 2] == b"\0\0", length(place)
                if is_free_space and not size:
                    raise InputError(f"The file is damaged near byte {place:,}. Copy or export it again.")
                place += size if is_free_space else 16 + size + -size % 8
            start = data.find(_HEAP, start + 1, _HEAP_SEARCH)
