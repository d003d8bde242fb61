"""The ``gains=`` argument."""

from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import DIMS, Campaign
from xnfft._datasets.plain import plain
from xnfft._forward.probes.model import as_complex
from xnfft._util.errors import InputError
from xnfft._util.frequencies import match_frequency
from xnfft._util.types import Array
from xnfft._util.units import as_array, factor


def sample_gains(gains: Any, campaign: Campaign, frequency: float) -> Array:
    """The complex gain of each sample, from one number, a list by channel, or a labelled array."""
    sizes = dict(zip(DIMS[1:], campaign.sampling.shape, strict=True))
    if not isinstance(gains, xr.DataArray):
        if hasattr(gains, "units"):
            gains = xr.DataArray(gains, dims=["channel"][: np.ndim(gains)])
        elif (values := as_complex(gains, "gains")).ndim > 1:
            raise InputError("gains is a bare array with several axes; name them with an xarray.DataArray.")
        else:
            gains = xr.DataArray(values, dims=["channel"][: values.ndim])
    gains = plain(gains.to_dataset(name="gains"))["gains"]
    if factor(gains.attrs.get("units", "1"), "1") != 1:
        raise InputError(
            f"gains has the unit {gains.attrs['units']!r}; give linear factors, 10**(dB/20)·exp(j·phase), with none."
        )
    if unknown := set(gains.dims) - set(DIMS):
        raise InputError(f"gains has the dimension {unknown.pop()!r}; use any of {', '.join(DIMS)}.")
    if "frequency" in gains.dims:
        if "frequency" not in gains.coords:
            raise InputError("gains has the dimension frequency, but no values for it; add them as a coordinate.")
        gains = gains.isel(
            frequency=match_frequency(as_array(gains["frequency"], "Hz", "frequency"), frequency, "gains")
        )
    for dim in map(str, gains.dims):
        gains = _aligned(gains, dim, campaign.dataset, sizes[dim])
    values = as_complex(gains.variable.set_dims(sizes).values, "gains").reshape(-1)
    if not values.all():
        raise InputError("gains holds a zero; drop that channel from the campaign instead.")
    return values


def _aligned(gains: xr.DataArray, dim: str, ds: xr.Dataset, size: int) -> xr.DataArray:
    """By label where both have labels, or else by place."""
    if dim in gains.indexes and dim in ds.coords:
        wanted = np.atleast_1d(ds[dim].values)
        if not gains.indexes[dim].is_unique or not np.isin(wanted, gains[dim].values).all():
            raise InputError(f"gains needs one entry for each {dim} of the campaign, {wanted[:8].tolist()}.")
        return gains.sel({dim: wanted})
    if gains.sizes[dim] != size:
        raise InputError(f"gains has {gains.sizes[dim]} entries along {dim}, and the campaign has {size}.")
    return gains
