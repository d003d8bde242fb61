"""The far field that a pattern holds, between its nodes too."""

from functools import cached_property

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from xnfft._datasets.pattern import GRID
from xnfft._results.analysis.interpolation import SAME_ANGLE, Axis, distinct, folded, interpolate
from xnfft._results.analysis.sky import Sky, highest, intensity_of
from xnfft._util.polarization import Polarization, polarization_vector, project
from xnfft._util.types import Array

# Where polynomials of two orders differ by more than this share of the peak field, a grid is too coarse.
_RESOLVED = 0.01
# An integral stands if every second node alone gives it to this share.
_CONVERGED = 0.05


class PatternSky(Sky):
    """Of a checked pattern at one frequency, whose grid may run through the poles or repeat a direction."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds, self.frequency = ds, float(ds["frequency"])
        theta, phi, self._sign = folded(ds["theta"].values[:, None], ds["phi"].values)
        self.theta, self.phi = distinct(theta), distinct(phi)
        self._places = self.axes[0].index(theta), self.axes[1].index(phi)
        self.step = min(self.axes[0].step, self.axes[1].step, 15.0)
        self._values = np.stack([self._stated("e_theta"), self._stated("e_phi")])
        self._invalid = 1 - self._on_grid(self._stated("valid", 1.0))
        self.open_scan = bool(ds["open_scan"]) if "open_scan" in ds else bool((self._invalid > 0).any())

    def _stated(self, name: str, default: float = np.nan) -> Array:
        sizes = {dim: self._ds.sizes[dim] for dim in GRID[1:]}
        return self._ds.variables.get(name, xr.Variable((), default)).set_dims(sizes).values * 1.0

    def _on_grid(self, values: Array) -> Array:
        """Scalars of shape (θ, φ), or the two components of a field, on the folded grid."""
        grid = np.full((*values.shape[:-2], self.theta.size, self.phi.size), np.nan, dtype=values.dtype)
        known = np.isfinite(values.reshape(-1, *values.shape[-2:])).all(axis=0)
        grid[..., self._places[0][known], self._places[1][known]] = values[..., known]
        # A pole is one direction, so any value there gives the others.
        for row in np.flatnonzero(np.abs(self.theta - 90) > 90 - SAME_ANGLE):
            pole = grid[..., row, :]
            missing = np.isnan(pole.reshape(-1, self.phi.size)).any(axis=0)
            given = int(np.argmin(missing))
            if values.ndim == 2:
                pole[missing] = pole[given]
            else:
                turn = np.radians(self.phi[missing] - self.phi[given]) * np.sign(90 - self.theta[row])
                first, second = pole[:, given]
                pole[:, missing] = np.cos(turn) * [[first], [second]] + np.sin(turn) * [[second], [-first]]
        return grid

    @cached_property
    def nodes(self) -> Array:
        return self._on_grid(self._sign * self._values)

    @cached_property
    def _intensities(self) -> Array:
        return intensity_of(self.nodes)

    @cached_property
    def _scale(self) -> float:
        """The highest intensity on the grid."""
        return highest(self._intensities)

    @cached_property
    def total(self) -> float:
        directivity = highest(self._stated("directivity"))
        if np.isfinite(directivity):
            return 4 * np.pi * self._scale / 10 ** (directivity / 10)
        if not self._whole_sphere:
            return np.nan
        rows, columns = np.arange(self.theta.size), np.arange(self.phi.size)
        fine, coarse = self._integral(rows, columns), self._integral(np.union1d(rows[::2], rows[-1]), columns[::2])
        return fine if abs(coarse - fine) <= _CONVERGED * fine else np.nan

    def _integral(self, rows: Array, columns: Array) -> float:
        theta, phi = np.radians(self.theta[rows]), np.radians(self.phi[columns])
        steps = np.diff(phi, append=phi[0] + 2 * np.pi)
        rings = self._intensities[np.ix_(rows, columns)] @ (steps + np.roll(steps, 1)) / 2
        return float(CubicSpline(theta, rings * np.sin(theta)).integrate(0, np.pi)) if rings.sum() > 0 else np.nan

    @cached_property
    def peak(self) -> float:
        stated = 10 ** (highest(self._stated("peak_directivity")) / 10) * self.total / (4 * np.pi)
        return next((value for value in (stated, highest(self.trusted_nodes)) if value > 0), self._scale)

    @cached_property
    def power_outside(self) -> float:
        stated = highest(self._stated("power_outside")) if self.open_scan else 0.0
        if np.isfinite(stated) or not self._whole_sphere:
            return stated
        powers = self._intensities * np.sin(np.radians(self.theta))[:, None]
        return float(np.sum(powers * self._invalid) / np.sum(powers))

    @property
    def _whole_sphere(self) -> bool:
        return all(axis.unbroken for axis in self.axes) and bool(np.ptp(self.theta) >= 180 - 2 * SAME_ANGLE)

    def holds(self, theta: Array, phi: Array) -> Array:
        """Which directions are nodes of the grid."""
        theta, phi, _ = folded(theta, phi)
        rows, columns = self.axes[0].index(theta), self.axes[1].index(phi)
        return (rows >= 0) & (columns >= 0) & np.isfinite(self._invalid[rows, columns])

    def _resolved(self, values: Array, theta: Array, phi: Array, limit: float) -> Array:
        fine, rough = (interpolate(values, self.axes, theta, phi, order) for order in (6, 4))
        doubt = np.abs(fine - rough).reshape(-1, *theta.shape).max(axis=0)
        return np.where(doubt <= limit, fine, np.nan)

    def field(self, theta: Array, phi: Array) -> Array:
        *angles, sign = folded(theta, phi)
        field = sign * self._resolved(self.nodes, angles[0], angles[1], _RESOLVED * np.sqrt(self._scale))
        # A measured pattern may hold one direction twice with two values; each is given under its own angles.
        rows, columns = np.broadcast_arrays(self._own_index("theta", theta), self._own_index("phi", phi))
        own = self._values[:, rows, columns]
        return np.where((rows >= 0) & (columns >= 0) & np.isfinite(own).all(axis=0), own, field)

    def _own_index(self, name: str, angles: Array) -> Array:
        nodes, first = np.unique(self._ds[name].values, return_index=True)
        places = Axis(nodes).index(np.asarray(angles))
        return np.where(places >= 0, first[places], -1)

    def intensity(self, theta: Array, phi: Array) -> Array:
        intensity = np.array(super().intensity(theta, phi))
        theta, phi, _ = folded(theta, phi)
        # An antenna far from the origin has a phase that turns too fast for a grid that still resolves its level.
        if (lost := np.isnan(intensity)).any():
            levels = self._resolved(self._intensities, theta[lost], phi[lost], 0.2 * _RESOLVED * self._scale)
            intensity[lost] = np.maximum(levels, 0)
        return intensity

    def valid(self, theta: Array, phi: Array) -> Array:
        return interpolate(self._invalid, self.axes, *folded(theta, phi)[:2], 2) == 0

    def error(self, theta: Array, phi: Array, polarization: Polarization | None = None) -> Array:
        """A pattern does not say how its error is shared between components, unless only one was measured."""
        whole = self._error("uncertainty", theta, phi)
        if polarization is None or self.measured is None:
            return whole
        copolar = self._error("copolar_uncertainty", theta, phi)
        share = np.abs(project(np.array(polarization_vector(self.measured, phi)), phi, polarization)) ** 2
        return np.sqrt(share * copolar**2 + np.maximum(1 - share, 0) * np.maximum(whole**2 - copolar**2, 0))

    def _error(self, name: str, theta: Array, phi: Array) -> Array:
        errors = self._on_grid(10 ** (self._stated(name) / 20) * np.sqrt(self.peak))
        return interpolate(errors, self.axes, *folded(theta, phi)[:2], 2)
