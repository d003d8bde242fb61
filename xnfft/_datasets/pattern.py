"""Building and reading patterns."""

from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.batch import refuse_batch
from xnfft._datasets.campaign import read_frequencies
from xnfft._datasets.plain import plain, restore_dim
from xnfft._datasets.schema import flatten, schema_name, structure_faults
from xnfft._util.errors import raise_faults
from xnfft._util.types import Array
from xnfft._util.units import convert

GRID = ("frequency", "theta", "phi")
_PER_DIRECTION = ("e_theta", "e_phi", "directivity", "valid", "uncertainty", "copolar_uncertainty")


def pattern_dataset(
    frequencies: Array, theta: Array, phi: Array, e_theta: Array, e_phi: Array, unit: str, **extra: Any
) -> xr.Dataset:
    """Frequencies in Hz, angles in degrees, and fields of shape (frequency, θ, φ)."""
    return xr.Dataset(
        {"e_theta": (GRID, e_theta, {"units": unit}), "e_phi": (GRID, e_phi, {"units": unit}), **extra},
        {
            "frequency": ("frequency", np.asarray(frequencies, dtype=float), {"units": "Hz"}),
            "theta": ("theta", np.asarray(theta, dtype=float), {"units": "degree"}),
            "phi": ("phi", np.asarray(phi, dtype=float), {"units": "degree"}),
        },
        {"nfft_schema": schema_name("pattern")},
    )


def read_pattern(ds: xr.Dataset) -> xr.Dataset:
    """A checked, plain pattern over (frequency, θ, φ), in Hz, degrees and exp(+jωt), with one unit for both fields.

    A frequency of NaN stands for a file that states none.
    """
    refuse_batch(ds)
    ds = plain(ds)
    raise_faults(flatten(structure_faults(ds, "pattern")), "The pattern cannot be used")
    ds = restore_dim(restore_dim(restore_dim(ds, "phi", _PER_DIRECTION), "theta", _PER_DIRECTION), "frequency")
    unstated = ds["frequency"].size == 1 and np.isnan(ds["frequency"].item())
    coords = {"frequency": ("frequency", [np.nan] if unstated else read_frequencies(ds), {"units": "Hz"})}
    for name in GRID[1:]:
        coords[name] = (name, convert(ds[name].values, ds[name].attrs["units"], "degree", name), {"units": "degree"})
    ds = ds.assign_coords(coords)
    unit, sizes = ds["e_theta"].attrs["units"], {dim: ds.sizes[dim] for dim in GRID}
    for name in ("e_theta", "e_phi"):
        values = ds.variables[name].set_dims(sizes).values * convert(1.0, ds[name].attrs["units"], unit, name)
        values = values.conj() if ds.attrs.get("time_convention") == "-jwt" else values
        ds[name] = (GRID, values.astype(complex), ds[name].attrs | {"units": unit})
    if "valid" in ds:
        ds["valid"] = (GRID, ds.variables["valid"].set_dims(sizes).values > 0, ds["valid"].attrs)
    ds.attrs.pop("time_convention", None)
    return ds.transpose(*GRID, ...)
