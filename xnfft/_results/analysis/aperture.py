"""Fields and currents on the antenna."""

import numpy as np
import xarray as xr
from scipy.special import roots_legendre

from xnfft._datasets.plain import like
from xnfft._datasets.solution import Radiator, Solution, read_solution, stack_padded
from xnfft._forward.geometry.directions import angles_of, band_limit, fibonacci_directions, spherical_frame
from xnfft._forward.operators.basis import outline_of
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._results.analysis.grids import axis_frame, signed_axis
from xnfft._results.analysis.labels import in_axis_order
from xnfft._results.fields.far_field import Radiation
from xnfft._results.fields.near_field import grid_coordinates, inherited, per_ohm, sample_unit
from xnfft._util.errors import InputError
from xnfft._util.resources import check_memory
from xnfft._util.types import WAVE_IMPEDANCE, Array, Measure
from xnfft._util.units import as_vector, format_frequency

# The default grid: its step and its margin round the antenna in wavelengths, and its most points along a side.
_STEP, _MARGIN, _MOST_POINTS = 0.125, 0.75, 257
_DIRECTIONS_AT_ONCE = 4096
_AXES = ("x", "y", "z")


def _labelled(solution: Solution, variables: dict, coords: dict) -> xr.Dataset:
    frequency = ("frequency", solution.frequencies, {"units": "Hz"})
    return xr.Dataset(variables, {"frequency": frequency, "axis": list(_AXES), **coords}, inherited(solution.dataset))


def currents_of(ds: xr.Dataset, field: str) -> xr.Dataset:
    solution = read_solution(ds)
    found = [surface_currents(radiator, field) for radiator in solution.radiators]
    points, normals, areas, electric, magnetic = (stack_padded(arrays) for arrays in zip(*found, strict=True))
    dims, unit = ("frequency", "point", "axis"), sample_unit(solution.unit)
    variables = {
        "electric_current": (dims, electric, {"units": per_ohm(unit)}),
        "magnetic_current": (dims, magnetic, {"units": unit}),
        "normal": (dims, normals, {"units": "1"}),
        "area": (dims[:2], areas, {"units": "m**2"}),
    }
    coords = {name: (dims[:2], points[..., index], {"units": "m"}) for index, name in enumerate(_AXES)}
    return like(_labelled(solution, variables, coords).assign_attrs(field=field), ds)


def surface_currents(radiator: Radiator, field: str) -> list[Array]:
    """The points, normals and areas of the source surfaces, and J and M there."""
    bases, chosen = radiator.select(field)
    pieces = np.split(radiator.coefficients[chosen], np.cumsum([basis.size for basis in bases])[:-1])
    found = []
    for basis, coefficients in zip(bases, pieces, strict=True):
        if not isinstance(basis, DipoleSet) or not basis.point_patches.any(axis=1).all():
            raise InputError(
                "These sources are not currents on a surface. Use .nfft.aperture_field(), "
                "or solve with sources=xnfft.Dipoles(...)."
            )
        areas = np.linalg.norm(basis.point_patches, axis=1, keepdims=True)
        electric, magnetic = (
            np.zeros(basis.points.shape, complex) if moment is None else 4j * np.pi / radiator.k * moment.T / areas
            for moment in basis.moments(coefficients)
        )
        found.append((basis.points, basis.point_patches / areas, areas[:, 0], electric / WAVE_IMPEDANCE, magnetic))
    return [np.concatenate(arrays) for arrays in zip(*found, strict=True)]


def aperture_field_of(ds: xr.Dataset, axes: dict[str, Measure], normal: str | None, valid_only: bool) -> xr.Dataset:
    solution = read_solution(ds)
    radiations = [Radiation(radiator) for radiator in solution.radiators]
    coords = grid_coordinates({name: values for name, values in axes.items() if values is not None})
    normal = _facing(radiations, coords, normal)
    coords = _default_plane(solution, radiations, normal) | coords
    plane = [name for name in _AXES if name != normal[1]]
    count = len(radiations) * coords[plane[0]].size * coords[plane[1]].size
    check_memory(400.0 * count, f"An aperture field of {count:,} values", "Ask for fewer points or frequencies.")
    lines = [np.atleast_1d(coords[name].values) for name in _AXES]
    fields = np.stack([_back_projection(radiation, lines, normal, valid_only) for radiation in radiations])
    dims = ("frequency", *(name for name in plane if coords[name].ndim), "axis")
    fields = fields.reshape(len(fields), *(coords[name].size for name in dims[1:-1]), 6)
    e, h, outward = fields[..., :3], fields[..., 3:] / WAVE_IMPEDANCE, axis_frame(normal)[0]
    unit = sample_unit(solution.unit)
    variables = {
        "e": (dims, e, {"units": unit}),
        "h": (dims, h, {"units": per_ohm(unit)}),
        "electric_current": (dims, np.cross(outward, h), {"units": per_ohm(unit)}),
        "magnetic_current": (dims, np.cross(e, outward), {"units": unit}),
    }
    return like(_labelled(solution, variables, coords).assign_attrs(normal=normal), ds)


def _facing(radiations: list[Radiation], coords: dict[str, xr.Variable], normal: str | None) -> str:
    """The normal as given, or that of the plane's sides towards which the most power goes in the valid region."""
    possible = [name for name in _AXES if name not in coords or not coords[name].ndim]
    possible = [name for name in possible if name in coords] or possible
    if not possible or (normal is not None and signed_axis(normal, "normal")[1] not in possible):
        raise InputError("The aperture is a plane: give one value for the coordinate along its normal, such as z=0.")
    if normal is not None:
        return signed_axis(normal, "normal")
    sides = [sign + name for name in possible for sign in "+-"]
    directions = fibonacci_directions(max(500, int(8 * radiations[-1].electrical_radius ** 2)))
    angles = angles_of(directions)
    intensity = radiations[-1].intensity(*angles) * radiations[-1].valid(*angles)
    flux = np.array([intensity @ np.maximum(directions @ axis_frame(side)[0], 0) ** 2 for side in sides])
    return sides[int(np.argmax(flux >= 0.95 * flux.max()))]


def _default_plane(solution: Solution, radiations: list[Radiation], normal: str) -> dict[str, xr.Variable]:
    """The face of the box round the antenna, with a margin."""
    ds, outline = solution.dataset, outline_of(basis for r in radiations for basis in r.bases)
    low, high = outline.min(axis=0), outline.max(axis=0)
    if "aut_size" in ds.variables and "aut_center" in ds.variables:
        size, center = (as_vector(in_axis_order(ds[name]), "m", name) for name in ("aut_size", "aut_center"))
        low, high = center - size / 2, center + size / 2
    wavelengths = [2 * np.pi / radiation.radiator.k for radiation in radiations]
    margin, axes = _MARGIN * max(wavelengths), {}
    for name, start, stop in zip(_AXES, low, high, strict=True):
        count = min(_MOST_POINTS, 2 * int((stop - start + 2 * margin) / (2 * _STEP * min(wavelengths))) + 3)
        face = stop if normal[0] == "+" else start
        axes[name] = face if name == normal[1] else np.linspace(start - margin, stop + margin, count)
    return grid_coordinates(axes)


def _back_projection(radiation: Radiation, lines: list[Array], normal: str, valid_only: bool) -> Array:
    """E and ηH on a grid, as the sum of the plane waves that leave into a half-space, or into its valid part.

    With the far field F, that is E(r) = k/(2πj) ∫ F(u) exp(−jk u·r) dΩ.
    """
    k = radiation.radiator.k
    outline = outline_of(radiation.bases)
    reach = [max(line.max() - own.min(), own.max() - line.min()) for line, own in zip(lines, outline.T, strict=True)]
    degree = band_limit(k * np.linalg.norm(reach), 3)
    # The edge of the valid region is a step, which needs more nodes than the smooth field does.
    degree = max(2 * degree, 256) if valid_only else degree
    check_memory(300.0 * degree**2, f"A plane {max(reach):.3g} m from the antenna", "Check the units of x, y and z.")
    cosines, weights = roots_legendre(degree // 2 + 8)
    turns = np.arange(degree + 16) * 2 * np.pi / (degree + 16)
    local = spherical_frame(np.arccos((cosines[:, None] + 1) / 2), turns)[0].reshape(-1, 3)
    directions = local @ np.roll(axis_frame(normal), -1, axis=0)
    valid = radiation.valid(*angles_of(directions))
    if not valid.any():
        raise InputError(
            f"At {format_frequency(radiation.radiator.frequency)} the scan covers no direction on the {normal} side "
            "of the antenna. Choose another plane, or another normal=."
        )
    used = valid | (not valid_only)
    directions, weights = directions[used], np.repeat(weights * turns[1] / 2, turns.size)[used]
    angles = angles_of(directions)
    e = np.einsum("td,tda->da", radiation.field(*angles), spherical_frame(*angles)[1:])
    waves = np.hstack([e, np.cross(directions, e)]) * (k / (2j * np.pi) * weights)[:, None]
    across = _AXES.index(normal[1])
    first, second = (axis for axis in range(3) if axis != across)
    fields = np.zeros((lines[first].size, lines[second].size, 6), dtype=complex)
    for start in range(0, len(directions), _DIRECTIONS_AT_ONCE):
        block = slice(start, start + _DIRECTIONS_AT_ONCE)
        phases = [np.exp(-1j * k * np.outer(u, line)) for u, line in zip(directions[block].T, lines, strict=True)]
        fields += np.tensordot(phases[first] * phases[across], phases[second][..., None] * waves[block, None], (0, 0))
    return fields
