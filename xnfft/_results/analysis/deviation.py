"""Choosing the comparison that two datasets allow."""

from typing import Any

import xarray as xr

from xnfft._datasets.schema import kind_of
from xnfft._results.analysis.far_deviation import Comparison, far_deviation
from xnfft._results.analysis.far_fields import read_far_fields
from xnfft._results.analysis.near_deviation import has_samples, near_deviation
from xnfft._util.errors import InputError, warn

_NEAR_METRICS = ("complex_deviation", "magnitude_deviation")


def deviation_of(ds: xr.Dataset, reference: xr.Dataset, how: Comparison, probe: Any) -> xr.Dataset:
    check_dataset(reference, "reference")
    kinds = {kind_of(ds), kind_of(reference)}
    if kinds == {"campaign", "pattern"}:
        raise InputError("A campaign cannot be compared with a pattern. Call .nfft.retrieve() on the campaign first.")
    if "campaign" in kinds:
        if how.component != "total" or how.co is not None:
            raise InputError("component= and co= apply to patterns; select a campaign's polarization with .isel().")
        return near_deviation(ds, reference, how.fit_scale, probe)
    if probe is not None and kinds != {"solution"}:
        raise InputError("probe= applies to near-field samples, and a pattern has none; leave it out.")
    result = far_deviation(read_far_fields(ds), read_far_fields(reference), how)
    if kinds == {"solution"} and has_samples(ds):
        try:
            near = near_deviation(ds, reference, how.fit_scale, probe)
        except InputError as error:
            warn(f"Only the far fields are compared. {error}")
        else:
            result = result.assign({name: near.variables[name] for name in _NEAR_METRICS})
    return result


def check_dataset(ds: object, name: str) -> None:
    if not isinstance(ds, xr.Dataset) or kind_of(ds) is None:
        raise InputError(
            f"The {name} must be a dataset of xnfft, such as a pattern or a solution; got a {type(ds).__name__} "
            "that is none. Open a file with xnfft.open_dataset()."
        )
