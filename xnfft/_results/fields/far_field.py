"""From a solution to a pattern."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from xnfft._datasets.pattern import GRID, pattern_dataset
from xnfft._datasets.plain import like
from xnfft._datasets.solution import Radiator, read_solution
from xnfft._forward.geometry.coverage import NO_CONES, BlindCones
from xnfft._forward.geometry.directions import (
    angles_of,
    band_limit,
    normalized,
    sphere_quadrature,
    spherical_frame,
    tangents_of,
)
from xnfft._forward.operators.basis import outline_of
from xnfft._forward.operators.far_field import electrical_radius, far_field
from xnfft._results.fields.measured_polarization import measured_polarization
from xnfft._results.fields.scan_window import scan_windows
from xnfft._util.errors import InputError, TooLargeError, warn
from xnfft._util.polarization import Polarization, project
from xnfft._util.resources import check_memory
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, decibels

VERDICT = ("error_estimate", "reliable", "reason", "copolar_error_estimate", "copolar_reliable")
_DIRECTIONS_AT_ONCE = 2**17
_POLARIZATIONS = "measured_polarizations"
_PEAK_CANDIDATES = 12
_MOST_MOVES = 30
# Past this many directions a pattern takes minutes and gigabytes; 0.1° over the sphere stays below it.
_MANY_DIRECTIONS = 1e7
# No plot or figure gains from more than this many steps across the narrowest lobe.
_MOST_STEPS_IN_A_LOBE = 50
# Fresnel's coefficients turn quickly near the horizon, which takes nodes beyond those that the sources need.
_FRESNEL_NODES = 24
# The rim of a scan cuts through the pattern, and takes a quadrature of this degree to follow, in steps of 2°.
_RIM_DEGREE = 90


def pattern_of(ds: xr.Dataset, theta: Measure, phi: Measure, field: str = "antenna") -> xr.Dataset:
    solution = read_solution(ds)
    theta, phi = angle_axis(theta, "theta", np.arange(181.0)), angle_axis(phi, "phi", np.arange(360.0))
    count = len(solution.radiators) * theta.size * phi.size
    radiations = [
        Radiation(own, field, window) for own, window in zip(solution.radiators, scan_windows(solution), strict=True)
    ]
    _question_huge_grid(theta, phi, max(radiation.electrical_radius for radiation in radiations))
    check_memory(150.0 * count, f"A pattern of {count:,} values", "Ask for fewer angles or frequencies.")
    angles = np.meshgrid(np.radians(theta), np.radians(phi), indexing="ij")
    measured = measured_polarization(solution.dataset)
    found = [radiation.arrays(*angles, measured) for radiation in radiations]
    stacked = {name: np.stack([arrays[name] for arrays in found]) for name in found[0]}
    extra = {
        "directivity": (GRID, stacked["directivity"], {"units": "dB"}),
        "valid": (GRID, stacked["valid"], {"units": "1"}),
        "uncertainty": (GRID, stacked["uncertainty"], {"units": "dB"}),
        "peak_directivity": ("frequency", [r.directivity(r.peak) for r in radiations], {"units": "dB"}),
        "open_scan": ("frequency", [r.open_scan for r in radiations], {"units": "1"}),
        "power_outside": ("frequency", [r.beyond_scan for r in radiations], {"units": "1"}),
        **{name: solution.dataset.variables[name].copy() for name in VERDICT if name in solution.dataset},
    }
    pattern = pattern_dataset(
        solution.frequencies, theta, phi, stacked["e_theta"], stacked["e_phi"], solution.unit, **extra
    )
    pattern.attrs = solution.dataset.attrs | pattern.attrs | {"field": field}
    if measured is not None:
        pattern["copolar_uncertainty"] = (GRID, stacked["copolar_uncertainty"], {"units": "dB"})
        pattern.attrs[_POLARIZATIONS] = 1
    return like(pattern, ds)


def _question_huge_grid(theta: Array, phi: Array, electrical_radius: float) -> None:
    """A grid that is both huge and far finer than the pattern's detail is most likely a slip."""
    count = theta.size * phi.size
    if count <= _MANY_DIRECTIONS:
        return
    lobe = np.degrees(np.pi / (electrical_radius + 2))
    step = min((np.ptp(axis) / (axis.size - 1) for axis in (theta, phi) if axis.size > 1), default=np.inf)
    if step < lobe / _MOST_STEPS_IN_A_LOBE:
        raise TooLargeError(
            f"theta and phi make a grid of {count:,} directions in steps of {step:.2g}°, but this "
            f"antenna has no lobe narrower than about {lobe:.2g}°. Steps of {lobe / 10:.1g}° show all of its pattern, "
            "and figures() needs no grid. For finer steps, ask for a sector or for cuts."
        )
    warn(
        f"A pattern in {count:,} directions will take minutes. A sector or cuts are quicker, and figures() needs none."
    )


def one_polarization(ds: xr.Dataset) -> bool:
    """Whether a solution, or the pattern made from it, rests on samples that all have the same polarization."""
    return bool(ds.attrs.get(_POLARIZATIONS) == 1) or measured_polarization(ds) is not None


def angle_axis(angles: Measure, name: str, default: Array) -> Array:
    values = default if angles is None else np.atleast_1d(as_array(angles, "degree", name))
    if values.ndim != 1 or not values.size:
        raise InputError(f"{name} has the shape {values.shape}; give one angle or a list of angles.")
    return values


def climb(intensity: Callable[[Array, Array], Array], starts: Array, step: float) -> tuple[Array, Array]:
    """The maxima uphill of some unit vectors, and their values. Angles are in radians; a step resolves the lobes.

    The function may be NaN in places, and a start on a plateau stays where it is.
    """
    offsets = np.array([(0, 0), *((a, b) for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b)])
    rows = np.arange(len(starts))
    reach = np.full(len(starts), step / 2)
    for _ in range(_MOST_MOVES):
        trials = normalized(starts[:, None] + reach[:, None, None] * offsets @ np.stack(tangents_of(starts), axis=1))
        values = np.nan_to_num(intensity(*angles_of(trials)), nan=-1.0)
        best = np.where(values.max(axis=1) > values[:, 0] * (1 + 1e-8), values.argmax(axis=1), 0)
        starts, heights = trials[rows, best], values[rows, best]
        reach[best == 0] /= 3
        if reach.max() < step / 500:
            break
    return starts, heights


class _Nodes(NamedTuple):
    theta: Array
    phi: Array
    step: float
    intensity: Array
    solid_angle: Array

    @property
    def directions(self) -> Array:
        return spherical_frame(self.theta, self.phi)[0]


class Radiation:
    """The far field at one frequency. Angles are in radians, and intensities are |r·E|².

    The total field over a ground holds its reflection, and is zero below the horizon. The power in the
    directions that are ``missed`` by the scan does not count, since the samples do not determine it.
    """

    def __init__(self, radiator: Radiator, field: str = "antenna", missed: BlindCones = NO_CONES) -> None:
        self.radiator = radiator
        self.bases, chosen = radiator.select(field)
        self.coefficients = radiator.coefficients[chosen]
        self.errors = None if radiator.errors is None else radiator.errors[chosen]
        self.ground = radiator.ground if field == "total" else None
        self.electrical_radius = electrical_radius(self.bases, radiator.k)
        if self.ground is not None:
            self.electrical_radius += radiator.k * float(self.ground.altitude(outline_of(self.bases)).mean())
        # A gap that the valid region bridges loses no power.
        real = ~radiator.cones.valid(missed.axes) & self.open_scan
        self.missed = BlindCones(missed.axes[real], missed.angles[real])

    @property
    def open_scan(self) -> bool:
        """Whether the field has directions that are not valid. The ground's own cone holds none of a total field."""
        return self.radiator.cones.angles.size > (self.ground is not None)

    def of(self, coefficients: Array, theta: Array, phi: Array) -> Array:
        """The field of any coefficients of the bases, (unknown, *columns), with the shape (2, *angles, *columns)."""
        direct = far_field(self.bases, coefficients, self.radiator.k, theta, phi)
        if self.ground is None:
            return direct
        directions, *tangents = (vectors.reshape(-1, 3) for vectors in spherical_frame(theta, phi))
        above = directions @ self.ground.normal >= 0
        fields = direct.reshape(2, len(directions), -1) * above[:, None]
        if above.any():
            down = angles_of(self.ground.flipped(directions[above]))
            falling = far_field(self.bases, coefficients.reshape(len(coefficients), -1), self.radiator.k, *down)
            cartesian = np.einsum("tdc,tda->dac", falling, spherical_frame(*down)[1:])
            reflected = self.ground.reflected_far_field(cartesian, directions[above], self.radiator.k)
            fields[:, above] += np.einsum("tda,dac->tdc", np.array(tangents)[:, above], reflected)
        return fields.reshape(direct.shape)

    def field(self, theta: Array, phi: Array) -> Array:
        """The θ and φ components along a new first axis."""
        return self.of(self.coefficients, theta, phi)

    def intensity(self, theta: Array, phi: Array) -> Array:
        return np.sum(np.abs(self.field(theta, phi)) ** 2, axis=0)

    def valid(self, theta: Array, phi: Array) -> Array:
        return self.radiator.cones.valid(spherical_frame(theta, phi)[0])

    def crosses_scan(self, directions: Array) -> Array:
        return self.missed.valid(directions) | self.radiator.cones.valid(directions)

    @cached_property
    def _nodes(self) -> _Nodes:
        """A quadrature over the sphere, or over the half of it that is above the ground."""
        degree = band_limit(self.electrical_radius) + (0 if self.ground is None else _FRESNEL_NODES)
        theta, phi, weights = sphere_quadrature(max(degree, _RIM_DEGREE) if self.missed.angles.size else degree)
        angles = np.broadcast_arrays(theta[:, None], phi)
        if self.ground is not None:
            upper = spherical_frame(np.arccos((1 + np.cos(theta[:, None])) / 2), phi)[0]
            angles = angles_of(upper @ np.array([*tangents_of(self.ground.normal), self.ground.normal]))
            weights = weights / 2
        intensity = self.intensity(*angles)
        return _Nodes(angles[0], angles[1], phi[1], intensity, np.broadcast_to(weights[:, None], intensity.shape))

    @cached_property
    def _crossing(self) -> Array:
        return self.crosses_scan(self._nodes.directions)

    @cached_property
    def total(self) -> float:
        """The integral of the intensity over the directions that cross the scan."""
        return float(np.sum(self._nodes.intensity * self._nodes.solid_angle, where=self._crossing))

    @cached_property
    def beyond_scan(self) -> float:
        """The share of the power that would miss the scan, if the intensity fell evenly from its rim to nothing."""
        nodes, crossing = self._nodes, self._crossing
        if crossing.all() or not crossing.any():
            return float(not crossing.any())
        depths = self.missed.depths(nodes.directions)
        rim = crossing & (depths > -nodes.step)
        rim = rim if rim.any() else crossing
        beyond = np.sum(nodes.solid_angle * (1 - depths / self.missed.angles.max()), where=~crossing)
        missing = np.average(nodes.intensity[rim], weights=nodes.solid_angle[rim]) * beyond
        return float(missing / (self.total + missing or np.nan))

    @cached_property
    def outside(self) -> float:
        """The share of the sources' power that lies outside the valid region."""
        return self.share(lambda directions: ~self.radiator.cones.valid(directions))

    def share(self, where: Callable[[Array], Array]) -> float:
        """Of the sources' power over the whole sphere, in the directions that a function of unit vectors picks."""
        powers = self._nodes.intensity * self._nodes.solid_angle
        return float(powers[where(self._nodes.directions)].sum() / (powers.sum() or np.nan))

    @cached_property
    def peak(self) -> float:
        """The highest intensity in the valid region, or anywhere if no direction is valid."""
        nodes = self._nodes
        valid = self.valid(nodes.theta, nodes.phi)
        strongest = np.argsort(-nodes.intensity * (valid | ~valid.any()), axis=None)[:_PEAK_CANDIDATES]
        starts = spherical_frame(nodes.theta.reshape(-1)[strongest], nodes.phi.reshape(-1)[strongest])[0]
        heights = climb(lambda *at: self.intensity(*at) * (self.valid(*at) | ~valid.any()), starts, nodes.step)[1]
        return float(heights.max())

    def directivity(self, intensity: Array | float) -> Array:
        return decibels(np.sqrt(4 * np.pi * intensity / (self.total or np.nan)))

    def arrays(self, theta: Array, phi: Array, co: Polarization | None = None) -> dict[str, Array]:
        """A pattern's variables in any directions. The angles have the same shape; ``co`` is a sole polarization."""
        columns = self.coefficients[:, None]
        columns = columns if self.errors is None else np.hstack([columns, self.errors])
        components, variance = np.empty((2, theta.size), dtype=complex), np.full((2, theta.size), np.nan)
        for start in range(0, theta.size, _DIRECTIONS_AT_ONCE):
            block = slice(start, start + _DIRECTIONS_AT_ONCE)
            fields = self.of(columns, theta.reshape(-1)[block], phi.reshape(-1)[block])
            components[:, block] = fields[..., 0]
            if self.errors is not None:
                variance[0, block] = np.sum(np.abs(fields[..., 1:]) ** 2, axis=0).mean(axis=-1)
            if self.errors is not None and co is not None:
                copolar = project(fields[..., 1:], np.degrees(phi.reshape(-1, 1)[block]), co)
                variance[1, block] = np.mean(np.abs(copolar) ** 2, axis=-1)
        uncertainty = decibels(np.sqrt(variance / (self.peak or np.nan)))
        arrays = {
            "e_theta": components[0],
            "e_phi": components[1],
            "directivity": self.directivity(np.sum(np.abs(components) ** 2, axis=0)),
            "valid": self.valid(theta, phi),
            "uncertainty": uncertainty[0],
            "copolar_uncertainty": uncertainty[1],
        }
        return {name: values.reshape(theta.shape) for name, values in arrays.items()}
