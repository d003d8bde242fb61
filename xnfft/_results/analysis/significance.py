"""Which figures say nothing, because their error bar is too wide."""

import numpy as np
import xarray as xr

from xnfft._results.analysis.cuts import SIGMAS

# These rest on a weak field. They still give a bound, as long as the bar does not reach 0 dB.
BOUNDS = {"sidelobe_level": "<", "cross_polar_level": "<", "axial_ratio": ">", "front_to_back": ">"}
# In dB: past this standard deviation, such a field may be error alone.
WEAK = 2.0
# The widest bar that still says something, in the figure's own unit.
_WIDEST = {
    "directivity": 3.0,
    "peak_gain": 3.0,
    "peak_theta": 30.0,
    "sidelobe_theta": 30.0,
    "sidelobe_phi": 90.0,
    "phase_center_residual": 30.0,
}
# Figures that mean nothing without another.
_RESTS_ON = {
    "phase_center": "phase_center_residual",
    "peak_phi": "peak_theta",
    "sidelobe_theta": "sidelobe_level",
    "sidelobe_phi": "sidelobe_level",
}
_POSITIVE = ("beamwidth", "radiated_power", "efficiency")


def meaningless(figures: xr.Dataset, name: str) -> xr.DataArray:
    """Where a figure has a value, but ±2σ about it spans any answer that could be expected."""
    value = figures[name]
    sigma = figures.get(f"{name}_uncertainty", np.nan * value)
    if name in BOUNDS or name == "cross_polar_at_peak":
        wide = (sigma > WEAK) & (SIGMAS * sigma >= abs(value))
    else:
        wide = SIGMAS * sigma > (value / 2 if name in _POSITIVE else _WIDEST.get(name, np.inf))
    if _RESTS_ON.get(name) in figures:
        wide = wide | meaningless(figures, _RESTS_ON[name])
    return wide & value.notnull()
