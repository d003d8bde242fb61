"""From a solution to a pattern."""

import numpy as np
import xarray as xr

from xnfft._datasets.pattern import GRID, pattern_dataset
from xnfft._datasets.plain import like
from xnfft._datasets.solution import Radiator, read_solution
from xnfft._errors import InputError
from xnfft._geometry.directions import spherical_frame
from xnfft._operators.far_field import far_field, intensity_on_sphere
from xnfft._resources import check_memory
from xnfft._types import Array, Measure
from xnfft._units import as_array, decibels

_VERDICT = ("error_estimate", "reliable", "reason")
_DIRECTIONS_AT_ONCE = 2**17


def pattern_of(ds: xr.Dataset, theta: Measure, phi: Measure, field: str = "antenna") -> xr.Dataset:
    solution = read_solution(ds)
    theta, phi = _axis(theta, "theta", np.arange(181.0)), _axis(phi, "phi", np.arange(360.0))
    count = len(solution.radiators) * theta.size * phi.size
    check_memory(150.0 * count, f"A pattern of {count:,} values", "Ask for fewer angles or frequencies.")
    angles = np.meshgrid(np.radians(theta), np.radians(phi), indexing="ij")
    found = [pattern_arrays(radiator, *angles, field) for radiator in solution.radiators]
    stacked = {name: np.stack([arrays[name] for arrays in found]) for name in found[0]}
    extra = {
        "directivity": (GRID, stacked["directivity"], {"units": "dB"}),
        "valid": (GRID, stacked["valid"], {"units": "1"}),
        "uncertainty": (GRID, stacked["uncertainty"], {"units": "dB"}),
        "open_scan": ("frequency", [r.cones.angles.size > 0 for r in solution.radiators], {"units": "1"}),
        **{name: solution.dataset.variables[name].copy() for name in _VERDICT if name in solution.dataset},
    }
    pattern = pattern_dataset(
        solution.frequencies, theta, phi, stacked["e_theta"], stacked["e_phi"], solution.unit, **extra
    )
    pattern.attrs = solution.dataset.attrs | pattern.attrs | {"field": field}
    return like(pattern, ds)


def _axis(angles: Measure, name: str, default: Array) -> Array:
    values = default if angles is None else np.atleast_1d(as_array(angles, "degree", name))
    if values.ndim != 1 or not values.size:
        raise InputError(f"{name} has the shape {values.shape}; give one angle or a list of angles.")
    return values


def pattern_arrays(radiator: Radiator, theta: Array, phi: Array, field: str = "antenna") -> dict[str, Array]:
    """A pattern's variables in any directions. The angles are in radians and have the same shape."""
    bases, chosen = radiator.select(field)
    columns = radiator.coefficients[:, None]
    columns = (columns if radiator.errors is None else np.hstack([columns, radiator.errors]))[chosen]
    components, variance = np.empty((2, theta.size), dtype=complex), np.full(theta.size, np.nan)
    for start in range(0, theta.size, _DIRECTIONS_AT_ONCE):
        block = slice(start, start + _DIRECTIONS_AT_ONCE)
        fields = far_field(bases, columns, radiator.k, theta.reshape(-1)[block], phi.reshape(-1)[block])
        components[:, block] = fields[..., 0]
        if radiator.errors is not None:
            variance[block] = np.sum(np.abs(fields[..., 1:]) ** 2, axis=0).mean(axis=-1)
    intensity, weights = intensity_on_sphere(bases, columns[:, 0], radiator.k)
    arrays = {
        "e_theta": components[0],
        "e_phi": components[1],
        "directivity": decibels(np.linalg.norm(components, axis=0) * np.sqrt(4 * np.pi / np.sum(intensity * weights))),
        "valid": radiator.cones.valid(spherical_frame(theta, phi)[0]),
        "uncertainty": decibels(np.sqrt(variance / intensity.max())),
    }
    return {name: values.reshape(theta.shape) for name, values in arrays.items()}
