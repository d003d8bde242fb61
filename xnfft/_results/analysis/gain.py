"""Gain, from the input power or by comparison with a standard antenna."""

import re

import numpy as np
import xarray as xr

from xnfft._datasets.pattern import GRID
from xnfft._results.analysis.beam import find_beam
from xnfft._results.analysis.cuts import power_ratio
from xnfft._results.analysis.deviation import check_dataset
from xnfft._results.analysis.far_fields import FarFields, match_frequencies, read_far_fields
from xnfft._results.analysis.figures import warn_of_outside
from xnfft._results.analysis.grids import own_angles
from xnfft._results.analysis.sky import Sky
from xnfft._results.analysis.uncertainty.beam_gauges import peak_sensitivity
from xnfft._util.errors import InputError
from xnfft._util.types import WAVE_IMPEDANCE, Array, Measure
from xnfft._util.units import amplitude, as_array, factor, format_frequency, is_level, is_quantity


def gain_of(ours: FarFields, input_power: Measure, standard: xr.Dataset | None, standard_gain: Measure) -> xr.Dataset:
    if (input_power is None) == (standard is None) or (standard is None) != (standard_gain is None):
        raise InputError("Give either input_power=, or both standard= and standard_gain=.")
    if standard is None:
        isotropic, doubt = _from_power(ours, input_power), np.zeros(len(ours.skies))
    else:
        isotropic, doubt = _from_standard(ours, standard, standard_gain)
    coords = own_angles(ours)
    angles = coords["theta"][1][:, None], coords["phi"][1]
    intensity = np.stack([sky.known.intensity(*angles) for sky in ours.skies])
    peaks, peak_doubt, power_doubt = np.array([_peak(sky) for sky in ours.skies]).T
    efficiency = np.array([sky.total for sky in ours.skies]) / (4 * np.pi * isotropic)
    efficiency_doubt = efficiency * np.hypot(power_doubt, doubt * np.log(10) / 10)
    variables = {
        "gain": (GRID, power_ratio(intensity / isotropic[:, None, None]), {"units": "dB"}),
        "valid": (GRID, np.stack([sky.valid(*angles) for sky in ours.skies]), {"units": "1"}),
        "peak_gain": ("frequency", power_ratio(peaks / isotropic), {"units": "dB"}),
        "peak_gain_uncertainty": ("frequency", np.hypot(peak_doubt, doubt), {"units": "dB"}),
        "efficiency": ("frequency", efficiency, {"units": "1"}),
        "efficiency_uncertainty": ("frequency", efficiency_doubt, {"units": "1"}),
    }
    warn_of_outside(ours, "efficiency")
    return ours.result(variables | ours.open_scan, coords)


def _peak(sky: Sky) -> tuple[float, float, float]:
    """The peak intensity, its uncertainty in dB, and the relative uncertainty of the power."""
    beam = find_beam(sky.known)
    if beam is None or not beam.located:
        return np.nan, np.nan, np.nan
    spreads = peak_sensitivity(beam).uncertainties()
    return beam.intensity, float(spreads.get("peak_gain", np.nan)), float(spreads.get("radiated_power", np.nan))


def _from_power(ours: FarFields, power: Measure) -> Array:
    """The intensity of a lossless isotropic radiator that is fed alike."""
    volts = factor(ours.unit, "V")
    if volts is None:
        raise InputError(
            f"Gain from the input power needs a far field in V, from samples in V/m; this one is in {ours.unit!r}. "
            "Compare with a standard antenna instead: standard= and standard_gain=."
        )
    watts = _per_frequency(_watts(power), power, ours, "input_power")
    if (watts <= 0).any():
        raise InputError("input_power must be greater than zero. A bare number is in W; write a level as '-10 dBm'.")
    return 2 * WAVE_IMPEDANCE * watts / (4 * np.pi * volts**2)


def _from_standard(ours: FarFields, standard: xr.Dataset, gain: Measure) -> tuple[Array, Array]:
    """Also the uncertainty of the standard's measured peak, in dB; zero if its data states none."""
    check_dataset(standard, "standard")
    known = read_far_fields(standard)
    ratio = factor(known.unit, ours.unit)
    if ratio is None:
        raise InputError(f"The standard is in {known.unit!r} and the antenna in {ours.unit!r}; measure both alike.")
    peaks, doubt, _ = np.array([_peak(sky) for sky in known.matching(ours.frequencies, "standard")]).T
    if np.isnan(peaks).any():
        raise InputError(
            f"At {format_frequency(ours.frequencies[np.isnan(peaks)][0])} the standard's peak is not within its grid "
            "and valid region, or not resolved. Pass its solution, or a finer and wider pattern."
        )
    levels = _per_frequency(as_array(_without_isotropic(gain), "dB", "standard_gain"), gain, ours, "standard_gain")
    return ratio**2 * peaks / 10 ** (levels / 10), np.nan_to_num(doubt)


def _without_isotropic(gain: Measure) -> Measure:
    if isinstance(gain, list | tuple):
        return [_without_isotropic(item) for item in gain]
    if isinstance(gain, xr.DataArray) and gain.attrs.get("units") == "dBi":
        return gain.assign_attrs(units="dB")
    return re.sub(r"dBi\s*$", "dB", gain) if isinstance(gain, str) else gain


def _watts(power: Measure) -> Array:
    if isinstance(power, list | tuple):
        return np.array([_watts(item) for item in power])
    data = getattr(power, "data", None) if isinstance(power, xr.DataArray) else power
    if isinstance(power, str):
        unit = re.sub(r"^[-+\d.\s]+(?:[eE][-+]?\d+)?", "", power).strip()
    else:
        unit = f"{data.units:D}" if is_quantity(data) else getattr(power, "attrs", {}).get("units", "W")  # type: ignore[union-attr]
    if not is_level(unit):
        return as_array(power, "W", "input_power")
    roots, linear = amplitude(as_array(power, unit, "input_power"), unit, "input_power")
    if linear != "W**0.5":
        raise InputError(f"input_power has the unit {unit!r}; use W, mW, dBm or dBW.")
    return roots**2


def _per_frequency(values: Array, given: Measure, ours: FarFields, name: str) -> Array:
    if isinstance(given, xr.DataArray) and given.dims == ("frequency",) and "frequency" in given.coords:
        return values[match_frequencies(ours.frequencies, as_array(given["frequency"], "Hz", "frequency"), name)]
    if values.ndim > 1 or values.size not in (1, len(ours.skies)):
        raise InputError(
            f"{name} has {values.size} values; give one, or one for each of {len(ours.skies)} frequencies."
        )
    return np.broadcast_to(values, len(ours.skies))
