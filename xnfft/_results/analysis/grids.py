"""A far field with all its components, on a θ/φ, u/v or azimuth/elevation grid."""

from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.pattern import GRID
from xnfft._datasets.schema import schema_name
from xnfft._results.analysis.beam import degrees_of
from xnfft._results.analysis.cuts import power_ratio
from xnfft._results.analysis.far_fields import FarFields
from xnfft._results.analysis.polarization import co_polarization, component_variables, describe
from xnfft._results.analysis.sky import intensity_of
from xnfft._results.fields.far_field import angle_axis
from xnfft._util.errors import InputError, check_choice, warn
from xnfft._util.resources import check_memory
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, decibels

# The boresight, and the directions of positive azimuth (or u) and positive elevation (or v).
_FRAMES = {
    "+z": ((0, 0, 1), (1, 0, 0), (0, 1, 0)),
    "-z": ((0, 0, -1), (-1, 0, 0), (0, 1, 0)),
    "+x": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "-x": ((-1, 0, 0), (0, -1, 0), (0, 0, 1)),
    "+y": ((0, 1, 0), (-1, 0, 0), (0, 0, 1)),
    "-y": ((0, -1, 0), (1, 0, 0), (0, 0, 1)),
}


def signed_axis(axis: str, name: str) -> str:
    """An argument such as "z" or "-x", always with its sign."""
    axis = f"+{axis}" if axis in ("x", "y", "z") else axis
    check_choice(axis, _FRAMES, name)
    return axis


def axis_frame(axis: str) -> Array:
    return np.array(_FRAMES[signed_axis(axis, "boresight")], dtype=float)


def own_angles(ours: FarFields) -> dict[str, Any]:
    """The θ and φ of a pattern, or the whole sphere in steps of 1° for a solution."""
    axes = [ours.dataset[name].values for name in GRID[1:]] if ours.is_pattern else [np.arange(181.0), np.arange(360.0)]
    return {name: (name, values, {"units": "degree"}) for name, values in zip(GRID[1:], axes, strict=True)}


def components_of(ours: FarFields, co: Measure) -> xr.Dataset:
    coords = own_angles(ours)
    theta, phi = np.meshgrid(coords["theta"][1], coords["phi"][1], indexing="ij")
    return _sampled(ours, coords, theta, phi, co).assign_attrs(nfft_schema=schema_name("pattern"))


def uv_of(ours: FarFields, u: Measure, v: Measure, boresight: str, co: Measure) -> xr.Dataset:
    coords = {}
    for name, given in (("u", u), ("v", v)):
        values = np.linspace(-1, 1, 201) if given is None else np.atleast_1d(as_array(given, "1", name))
        if values.ndim != 1 or not values.size or np.abs(values).max() > 1 + 1e-9:
            raise InputError(f"{name} must be one direction cosine or a list of them, each from -1 to 1.")
        coords[name] = (name, values, {"units": "1"})
    u, v = np.meshgrid(coords["u"][1], coords["v"][1], indexing="ij")
    square = 1 - u**2 - v**2
    w = np.where(square > -1e-12, np.sqrt(np.abs(square)), np.nan)
    return _turned(ours, coords, np.stack([w, u, v], axis=-1), boresight, co)


def azel_of(ours: FarFields, azimuth: Measure, elevation: Measure, boresight: str, co: Measure) -> xr.Dataset:
    azimuth = angle_axis(azimuth, "azimuth", np.arange(-180.0, 181))
    elevation = angle_axis(elevation, "elevation", np.arange(-90.0, 91))
    coords = {n: (n, values, {"units": "degree"}) for n, values in (("azimuth", azimuth), ("elevation", elevation))}
    across, up = np.radians(np.meshgrid(azimuth, elevation, indexing="ij"))
    local = np.stack([np.cos(across) * np.cos(up), np.sin(across) * np.cos(up), np.sin(up)], axis=-1)
    return _turned(ours, coords, local, boresight, co)


def _turned(ours: FarFields, coords: dict[str, Any], local: Array, boresight: str, co: Measure) -> xr.Dataset:
    theta, phi = degrees_of(local @ axis_frame(boresight))
    angles = {name: (tuple(coords), values, {"units": "degree"}) for name, values in (("theta", theta), ("phi", phi))}
    return _sampled(ours, coords, theta, phi, co).assign_coords(angles).assign_attrs(boresight=boresight)


def _sampled(ours: FarFields, coords: dict[str, Any], theta: Array, phi: Array, co: Measure) -> xr.Dataset:
    count = len(ours.skies) * theta.size
    check_memory(400.0 * count, f"A pattern of {count:,} values", "Ask for fewer angles or frequencies.")
    polarization, real = co_polarization(co, ours.skies), np.isfinite(theta)
    field = np.full((2, len(ours.skies), *theta.shape), np.nan, dtype=complex)
    valid, uncertainty = np.zeros(field.shape[1:], dtype=bool), np.full(field.shape, np.nan)
    for index, sky in enumerate(ours.skies):
        field[:, index, real] = sky.field(theta[real], phi[real])
        valid[index, real] = sky.valid(theta[real], phi[real])
        for row, part in enumerate([None] if sky.measured is None else [None, sky.measured]):
            uncertainty[row, index, real] = decibels(sky.error(theta[real], phi[real], part) / np.sqrt(sky.peak))
    lost = valid & np.isnan(field[0])
    if lost.sum() > 0.01 * valid.sum() and "theta" not in coords:
        warn(
            f"The pattern's grid is too coarse to interpolate in {lost.sum() / valid.sum():.0%} of the directions that "
            "it covers, which are NaN. Use a finer grid, or the solution itself."
        )
    totals, peaks = np.array([(sky.total, sky.peak) for sky in ours.skies]).T
    found = component_variables(field, phi, polarization, ours.unit) | {
        "directivity": (power_ratio(4 * np.pi * intensity_of(field) / totals[:, None, None]), "dB"),
        "valid": (valid & ~lost, "1"),
        "uncertainty": (uncertainty[0], "dB"),
    }
    if ours.measured is not None:
        found["copolar_uncertainty"] = (uncertainty[1], "dB")
    variables = {name: (("frequency", *coords), values, {"units": unit}) for name, (values, unit) in found.items()}
    if not ours.is_pattern or "peak_directivity" in ours.dataset:
        variables["peak_directivity"] = (("frequency",), power_ratio(4 * np.pi * peaks / totals), {"units": "dB"})
    return ours.result(variables | ours.open_scan, coords, co_polarization=describe(polarization))
