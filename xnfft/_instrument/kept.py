"""A calibration that is kept from one scan for the next on the same range."""

import numpy as np
import xarray as xr

from xnfft._datasets.plain import plain_variables
from xnfft._instrument.table import TERMS
from xnfft._util.errors import InputError


def kept_calibration(ds: xr.Dataset) -> xr.Dataset:
    """Of a solution, or of such a calibration: the errors that belong to the range, and not to one scan."""
    lasting = {name: term.variables[name].unit for term in TERMS.values() for name in term.lasting}
    ds = plain_variables(
        ds.drop_vars(
            set(ds.data_vars) - {name for name in ds.data_vars if str(name).removesuffix("_uncertainty") in lasting}
        )
    )
    units = {own: unit for name, unit in lasting.items() if name in ds for own in (name, f"{name}_uncertainty")}
    if not units or "frequency" not in ds.variables:
        raise InputError("This dataset holds no calibration. Use a solution, or what its .nfft.calibration() gives.")
    for name, unit in units.items():
        if name not in ds or ds[name].attrs.get("units") != unit:
            raise InputError(f"A kept calibration needs {name} with the units {unit!r}.")
    kept = ds[list(units)].reset_coords(drop=True).compute()
    if further := set(kept.dims) - {"frequency", "polarization", "channel"}:
        raise InputError(
            f"A kept calibration is that of one scan; select one entry along {', '.join(map(str, further))}."
        )
    kept = kept if "frequency" in kept.dims else kept.expand_dims(frequency=np.atleast_1d(ds["frequency"].values))
    kept["frequency"].attrs, kept.attrs = ds["frequency"].attrs, {}
    return kept
