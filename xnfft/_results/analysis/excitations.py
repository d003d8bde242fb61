"""The excitations of an array of like elements, from its far field: F(u) = g(u) Σ aₙ exp(jk u·rₙ)."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xnfft._forward.geometry.directions import angles_of, fibonacci_directions, spherical_frame
from xnfft._forward.operators.basis import outline_of
from xnfft._results.analysis.deviation import check_dataset
from xnfft._results.analysis.far_fields import FarFields, read_far_fields
from xnfft._results.analysis.labels import in_axis_order
from xnfft._results.analysis.sky import Sky, SolutionSky
from xnfft._util.errors import InputError, UnreliableWarning, warn
from xnfft._util.resources import check_memory
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, decibels, format_frequency

_HIGHEST_ORDER = 6
# A richer element pattern must cut the misfit to this share, or it only fits noise.
_WORTHWHILE = 0.7
_STEPS = 30
_DOUBTFUL = -20.0


class _Fit(NamedTuple):
    """``gain`` maps an error of the far field to one of the excitations."""

    excitations: Array
    misfit: float
    gain: Array
    parameters: int


def excitations_of(ours: FarFields, position: Measure, element: xr.Dataset | None, reference: int | None) -> xr.Dataset:
    if isinstance(position, xr.DataArray) and "axis" in position.dims:
        position = in_axis_order(position).transpose(..., "axis")
    places = as_array(position, "m", "position")
    if places.ndim != 2 or places.shape[1] != 3 or len(places) < 2:
        raise InputError(f"position has the shape {places.shape}; give (x, y, z) of each of two or more elements.")
    if len(np.unique(places, axis=0)) < len(places):
        raise InputError("position names a place twice; give each element once.")
    if reference is not None and not (isinstance(reference, int | np.integer) and 0 <= reference < len(places)):
        raise InputError(f"reference must be the index of an element, from 0 to {len(places) - 1}; got {reference!r}.")
    if ours.is_pattern:
        raise InputError("Excitations need a solution, not a pattern. Call this on the result of .nfft.retrieve().")
    elements: list[Sky] | list[None] = [None] * len(ours.skies)
    if element is not None:
        check_dataset(element, "element")
        elements = read_far_fields(element).matching(ours.frequencies, "element")
    found = [_at_frequency(sky, places, own, reference) for sky, own in zip(ours.skies, elements, strict=True)]
    excitation, uncertainty, residual = map(np.array, zip(*found, strict=True))
    if (doubt := np.maximum(uncertainty.max(axis=1), residual)).max() > _DOUBTFUL:
        worst = int(np.argmax(doubt))
        warn(
            f"At {format_frequency(ours.frequencies[worst])} the excitations are not reliable: the array model leaves "
            f"{residual[worst]:.0f} dB of the pattern unexplained, and their uncertainty is up to "
            f"{uncertainty[worst].max():.0f} dB. Check the positions, pass element=, or scan a wider angle.",
            UnreliableWarning,
        )
    dims = ("frequency", "element")
    variables = {
        "excitation": (dims, excitation, {"units": "1"}),
        "amplitude": (dims, decibels(excitation), {"units": "dB"}),
        "phase": (dims, np.angle(excitation, deg=True), {"units": "degree"}),
        "uncertainty": (dims, uncertainty, {"units": "dB"}),
        "residual": ("frequency", residual, {"units": "dB"}),
    }
    coords = {name: ("element", places[:, index], {"units": "m"}) for index, name in enumerate("xyz")}
    return ours.result(variables, coords | {"element": ("element", np.arange(len(places)), {"units": "1"})})


def _at_frequency(sky: Sky, places: Array, element: Sky | None, reference: int | None) -> tuple[Array, Array, Array]:
    assert isinstance(sky, SolutionSky)
    radiation, k = sky.radiation, sky.radiation.radiator.k
    _check_near(places, outline_of(radiation.bases), k)
    directions = fibonacci_directions(int(max(2000, 8 * radiation.electrical_radius**2)))
    directions = directions[radiation.valid(*angles_of(directions))]
    shapes = None if element is None else element.field(*np.degrees(angles_of(directions)))[..., None]
    if element is not None and shapes is not None:
        known = np.isfinite(shapes).all(axis=(0, 2)) & element.valid(*np.degrees(angles_of(directions)))
        directions, shapes = directions[known], shapes[:, known]
    if len(directions) <= 2 * len(places):
        raise InputError(
            f"Too few directions are valid{'' if element is None else ' and given by element='} to tell "
            f"{len(places)} elements apart. Scan a wider angle."
        )
    check_memory(200.0 * len(directions) * (len(places) + 150), f"A fit of {len(places):,} elements", "Fit fewer.")
    angles, steering = angles_of(directions), np.exp(1j * k * directions @ places.T)
    field = radiation.field(*angles)
    if shapes is None:
        fit = _with_unknown_element(field, steering, directions, k * _cell(places))
    else:
        fit = _fit(field, steering, shapes)
    # At worst the misfit is as smooth as the model, and so spreads over no more than its parameters.
    variance = fit.misfit**2 / fit.parameters * np.sum(np.abs(fit.gain) ** 2, axis=1)
    if radiation.errors is not None:
        draws = radiation.of(radiation.errors, *angles).reshape(field.size, -1)
        variance = np.maximum(variance, np.mean(np.abs(fit.gain @ draws) ** 2, axis=1))
    found = fit.excitations
    unit = _typical(found) if reference is None else found[reference]
    return found / unit, decibels(np.sqrt(variance) / unit), decibels(fit.misfit / np.linalg.norm(field))


def _check_near(places: Array, outline: Array, k: float) -> None:
    margin = np.ptp(outline, axis=0).max() / 2 + 2 * np.pi / k
    if (far := ((places < outline.min(axis=0) - margin) | (places > outline.max(axis=0) + margin)).any(axis=1)).any():
        first = ", ".join(f"{value:.4g}" for value in places[far][0])
        raise InputError(f"{far.sum()} positions lie far from the antenna, first ({first}) m. Check their units.")


def _cell(places: Array) -> float:
    """The radius of a sphere round the square that one element has to itself."""
    return float(np.median(KDTree(places).query(places, k=2)[0][:, 1]) / np.sqrt(2))


def _typical(excitations: Array) -> complex:
    """The median amplitude, with the phase of the element that lies closest to all others in phase."""
    turns = np.angle(excitations[:, None] * excitations.conj())
    central = excitations[np.argmin(np.abs(turns) @ np.abs(excitations))]
    amplitudes = np.abs(excitations)
    return np.median(amplitudes[amplitudes > 0.03 * amplitudes.max()]) * central / abs(central)


def _with_unknown_element(field: Array, steering: Array, directions: Array, electrical_radius: float) -> _Fit:
    """The element pattern is made only as detailed as the data ask for, so that it cannot stand in for a taper."""
    best = richer = _fit(field, steering, _smooth_patterns(directions, 0))
    for order in range(1, min(_HIGHEST_ORDER, int(np.ceil(electrical_radius)) + 1) + 1):
        richer = _fit(field, steering, _smooth_patterns(directions, order), richer.excitations)
        best = richer if richer.misfit < _WORTHWHILE * best.misfit else best
    return best


def _smooth_patterns(directions: Array, order: int) -> Array:
    """An orthonormal basis, of shape (2, direction, pattern), for dipole patterns times polynomials in u."""
    theta, phi = spherical_frame(*angles_of(directions))[1:]
    dipoles = np.concatenate([np.stack([theta, phi]), np.stack([phi, -theta])], axis=-1)
    factors = np.column_stack([directions, np.ones(len(directions))])
    powers = np.stack([factors[:, list(c)].prod(axis=1) for c in combinations_with_replacement(range(4), order)], 1)
    patterns = _orthonormal((dipoles[..., None] * _orthonormal(powers)[:, None]).reshape(2 * len(directions), -1))
    return patterns.reshape(2, len(directions), -1)


def _orthonormal(columns: Array) -> Array:
    values, vectors = np.linalg.eigh(columns.T @ columns)
    keep = values > 1e-10 * values[-1]
    return columns @ (vectors[:, keep] / np.sqrt(values[keep]))


def _fit(field: Array, steering: Array, shapes: Array, start: Array | None = None) -> _Fit:
    """Damped Gauss-Newton steps on the excitations and the weights of the element's shapes together."""
    count, target = steering.shape[1], field.reshape(-1)

    def by_excitation(weights: Array) -> Array:
        return ((shapes @ weights)[..., None] * steering).reshape(target.size, count)

    def by_weight(excitations: Array) -> Array:
        return (shapes * (steering @ excitations)[:, None]).reshape(target.size, -1)

    if start is None:
        overlaps = steering.conj().T @ np.einsum("tdj,td->dj", shapes.conj(), field)
        weights = np.linalg.svd(overlaps, full_matrices=False)[2][0]
    else:
        weights = np.linalg.lstsq(by_weight(start), target, rcond=1e-8)[0]
    excitations = np.linalg.lstsq(by_excitation(weights), target, rcond=1e-8)[0]
    error, damping = target - by_excitation(weights) @ excitations, 1e-4
    for _ in range(_STEPS):
        jacobian = np.hstack([by_excitation(weights), by_weight(excitations)])
        normal = jacobian.conj().T @ jacobian
        diagonal = np.diag(normal.diagonal().real)
        step = np.linalg.solve(normal + damping * diagonal, jacobian.conj().T @ error)
        trial = target - by_excitation(weights + step[count:]) @ (excitations + step[:count])
        progress = 1 - np.linalg.norm(trial) / (np.linalg.norm(error) + 1e-300)
        damping = max(damping / 10, 1e-12) if progress > 0 else damping * 10
        if progress > 0:
            excitations, weights, error = excitations + step[:count], weights + step[count:], trial
        if abs(progress) < 1e-4:
            break
    # The common factor of the excitations is free, so an error along them is none.
    gauge = np.append(excitations, np.zeros(weights.size)) / np.linalg.norm(excitations)
    normal += diagonal[0, 0] * np.outer(gauge, gauge.conj()) + 1e-13 * diagonal
    gain = np.linalg.inv(normal)[:count] @ jacobian.conj().T
    return _Fit(excitations, float(np.linalg.norm(error)), gain, len(normal) - 1)
