"""Datasets as xarray's own operations leave them, in a form that a file can hold."""

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasMultiIndex

from xnfft._datasets.plain import plain_variables
from xnfft._util.errors import InputError

# The levels of each dimension that was made by stack.
_STACKED = "nfft_stacked"
_ANGLES = ("theta", "phi")
_PER_DIRECTION = ("e_theta", "e_phi", "directivity", "gain", "realized_gain", "uncertainty", "copolar_uncertainty")


def storable(ds: xr.Dataset) -> xr.Dataset:
    """Computed and plain, with the levels of a stacked dimension as ordinary coordinates."""
    indexes = ds.xindexes.group_by_index()
    stacked = {str(index.dim): list(index.index.names) for index, _ in indexes if isinstance(index, PandasMultiIndex)}
    ds = ds.reset_index(list(stacked)).assign_attrs({_STACKED: stacked}) if stacked else ds
    # Text in a lazy dataset shows its type only once it is computed.
    ds = plain_variables(plain_variables(ds).compute())
    for name, variable in ds.variables.items():
        if variable.dtype.kind == "O" and name not in ds.xindexes:
            cells = np.where(pd.isna(variable.values), "", variable.values)
            if all(isinstance(cell, str) for cell in cells.flat):
                ds = ds.assign({name: variable.copy(data=cells.astype(str))})
    return ds


def restacked(ds: xr.Dataset) -> xr.Dataset:
    """With the stacked dimensions that ``storable`` has noted, where their levels are still there."""
    stacked = ds.attrs.get(_STACKED)
    if not isinstance(stacked, dict):
        return ds
    for dim, levels in stacked.items():
        if dim not in ds.coords and all(level in ds.coords and ds[level].dims == (dim,) for level in levels):
            ds = ds.set_index({dim: levels})
    ds.attrs = {key: value for key, value in ds.attrs.items() if key != _STACKED}
    return ds


def is_masked(pattern: xr.Dataset) -> bool:
    """Whether a pattern has been through ``where``, which turns flags into numbers and NaN."""
    valid = pattern.variables.get("valid")
    return valid is not None and valid.dtype.kind == "f" and set(_ANGLES) & set(valid.dims) != set()


def unspread(pattern: xr.Dataset) -> xr.Dataset:
    """``where`` spreads the verdict and the like over all directions; this gives them their own dimensions again."""
    pattern = plain_variables(pattern).compute()
    for name, variable in list(pattern.data_vars.variables.items()):
        angles = [dim for dim in _ANGLES if dim in variable.dims]
        if name == "valid":
            pattern[name] = variable.copy(data=variable.values > 0)
        elif angles and name not in _PER_DIRECTION and variable.size:
            cells = variable.stack(direction=angles)
            known = cells.notnull().values
            first = np.take_along_axis(cells.values, known.argmax(axis=-1)[..., None], axis=-1)
            if (cells.values == first)[known].all():
                is_flag = str(name).endswith(("reliable", "open_scan")) and known.any(axis=-1).all()
                values = first[..., 0].astype(bool) if is_flag else first[..., 0]
                values = np.where(known.any(axis=-1), values, "").astype(str) if values.dtype.kind == "O" else values
                pattern[name] = (cells.dims[:-1], values, variable.attrs)
    return pattern


def without_gaps(pattern: xr.Dataset, suffix: str) -> xr.Dataset:
    """The angles of a masked pattern that still have values, for a format that cannot leave a direction out."""
    known = pattern["e_theta"].notnull() & pattern["e_phi"].notnull()
    for dim in [dim for dim in _ANGLES if dim in known.dims]:
        kept = known.any([other for other in known.dims if other != dim]).values
        pattern, known = pattern.isel({dim: kept}), known.isel({dim: kept})
    if known.all():
        return pattern
    example = "theta=…, phi=…"
    if "theta" in known.dims:
        rings = known.all([dim for dim in known.dims if dim != "theta"])
        theta = pattern["theta"].values
        inner = theta[np.abs(theta) < np.abs(theta[~rings.values]).min()]
        if inner.size:
            ends = (inner.min(), inner.max()) if theta[0] <= theta[-1] else (inner.max(), inner.min())
            example = f"theta=slice({ends[0]:g}, {ends[1]:g})"
    raise InputError(
        f"A {suffix} file needs a value in every direction of its grid, and this pattern is masked in some. Select "
        f"angles that are all valid, as in .sel({example}), or write NetCDF, CSV or MATLAB, which keep the gaps."
    )
