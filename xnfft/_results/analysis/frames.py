"""A pattern or a solution in another frame."""

import numpy as np
import xarray as xr

from xnfft._datasets.pattern import GRID
from xnfft._datasets.plain import like
from xnfft._datasets.schema import kind_of
from xnfft._forward.geometry.directions import angles_of, spherical_frame
from xnfft._forward.geometry.frames import Motion
from xnfft._results.analysis.far_fields import FarFields, read_far_fields
from xnfft._results.analysis.sky import Sky, intensity_of
from xnfft._results.fields.frames import moved_solution
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array
from xnfft._util.units import decibels, wavenumber

# Digits of an angle in degrees. What lands on a node but for rounding has to be found there.
_ANGLE_DIGITS = 9
# A pattern that keeps less than this share of its known directions is worth a warning.
_KEPT = 0.98


def in_frame(ds: xr.Dataset, motion: Motion) -> xr.Dataset:
    """After a rotation or a shift, but not both."""
    if kind_of(ds) == "solution":
        return moved_solution(ds, motion)
    ours = read_far_fields(ds)
    return _turned_pattern(ours, motion) if motion.turns else _shifted_pattern(ours, motion)


def _shifted_pattern(ours: FarFields, motion: Motion) -> xr.Dataset:
    """Only the phase changes, so this is exact on any grid."""
    if np.isnan(ours.frequencies).any() and motion.shift.any():
        raise InputError("The pattern states no frequency, which moving its origin needs; open it with frequency=.")
    pattern, wavenumbers = ours.dataset, np.array([wavenumber(frequency) for frequency in ours.frequencies])
    turns = np.exp(1j * np.nan_to_num(wavenumbers)[:, None, None] * (_frame(pattern)[0] @ motion.shift))
    shifted = {name: pattern[name].copy(data=pattern[name].values * turns) for name in ("e_theta", "e_phi")}
    return like(pattern.assign(shifted), ours.given)


def _turned_pattern(ours: FarFields, motion: Motion) -> xr.Dataset:
    """On the same grid. What holds for a whole frequency stays, and so does the verdict."""
    pattern = ours.dataset
    found = [_turned(sky, _frame(pattern) @ motion.matrix) for sky in ours.skies]
    stated = [name for name in found[0] if name in pattern or name == "valid"]
    varying = [name for name, variable in pattern.variables.items() if set(GRID[1:]) & set(variable.dims)]
    if dropped := [str(name) for name in varying if name not in (*GRID, *stated)]:
        warn(f"It is not known how {', '.join(dropped)} would turn with the pattern, so the result lacks that.")
    result = pattern.drop_vars(dropped).copy()
    for name in stated:
        attrs = pattern[name].attrs if name in pattern else {"units": "1"}
        result[name] = (GRID, np.stack([arrays[name] for arrays in found]), attrs)
    if "open_scan" not in result:
        result["open_scan"] = ("frequency", [sky.open_scan for sky in ours.skies], {"units": "1"})
    _warn_of_gaps(pattern, result)
    return like(result, ours.given)


def _frame(pattern: xr.Dataset) -> Array:
    return np.array(spherical_frame(np.radians(pattern["theta"].values)[:, None], np.radians(pattern["phi"].values)))


def _turned(sky: Sky, frame: Array) -> dict[str, Array]:
    """``frame`` holds the new grid's unit vectors r, θ and φ in the old coordinates."""
    theta, phi = (np.degrees(angle).round(_ANGLE_DIGITS) for angle in angles_of(frame[0].round(14) + 0.0))
    phi %= 360
    tangents = np.array(spherical_frame(np.radians(theta), np.radians(phi))[1:])
    field = np.einsum("ntpa,otpa,otp->ntp", frame[1:], tangents, sky.field(theta, phi))
    return {
        "e_theta": field[0],
        "e_phi": field[1],
        "valid": sky.valid(theta, phi) & np.isfinite(field).all(axis=0),
        "directivity": decibels(np.sqrt(4 * np.pi * intensity_of(field) / sky.total)),
        "uncertainty": decibels(sky.error(theta, phi) / np.sqrt(sky.peak)),
        "copolar_uncertainty": decibels(sky.error(theta, phi, sky.measured) / np.sqrt(sky.peak)),
    }


def _warn_of_gaps(before: xr.Dataset, after: xr.Dataset) -> None:
    def known(pattern: xr.Dataset) -> float:
        return float(pattern["e_theta"].notnull().mean())

    if known(after) < _KEPT * known(before):
        warn(
            f"{1 - known(after):.0%} of the turned pattern is NaN, because the grid does not hold these directions or "
            "is too coarse to interpolate. Rotate the solution, which is exact; or use a finer grid over the whole "
            "sphere, with move_origin() at the antenna."
        )
