"""Opening a file of any format."""

from pathlib import Path
from typing import Any

import xarray as xr

from xnfft._datasets.schema import kind_of
from xnfft._errors import InputError
from xnfft._io.netcdf import read_netcdf


def open_dataset(path: Any, **options: Any) -> xr.Dataset:
    """Read a campaign, a solution or a pattern."""
    path = path[0] if isinstance(path, list) else path
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    ds = read_netcdf(path)
    kind_of(ds)
    return ds
