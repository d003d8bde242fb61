"""One view of a far field, whether a solution gives it exactly or a pattern holds it on a grid."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from xnfft._analysis.interpolation import SAME_ANGLE, Axis, distinct, folded, interpolate
from xnfft._datasets.campaign import frequency_index
from xnfft._datasets.pattern import GRID, read_pattern
from xnfft._datasets.plain import like
from xnfft._datasets.schema import kind_of
from xnfft._datasets.solution import Radiator, read_solution
from xnfft._errors import InputError
from xnfft._types import Array, Measure
from xnfft._units import format_frequency
from xnfft._workflow.far_field import VERDICT, Radiation
from xnfft._workflow.near_field import inherited

# Where polynomials of two orders differ by more than this share of the peak field, a grid is too coarse.
_RESOLVED = 0.01
# An integral stands if every second node alone gives it to this share.
_CONVERGED = 0.05


class Sky(ABC):
    """A far field at one frequency. Angles are in degrees, intensities are |r·E|², and NaN is unknown.

    Attributes
    ----------
    theta, phi
        A grid, with θ in [0, 180] and φ in [0, 360).
    step
        Its finer step.
    total
        The integral of the intensity over the sphere.
    peak
        The highest intensity in the valid region, also if the grid misses it.
    """

    frequency: float
    theta: Array
    phi: Array
    step: float
    open_scan: bool

    @property
    @abstractmethod
    def total(self) -> float: ...

    @property
    @abstractmethod
    def peak(self) -> float: ...

    @property
    @abstractmethod
    def nodes(self) -> Array:
        """The field on the grid."""

    @abstractmethod
    def field(self, theta: Array, phi: Array) -> Array:
        """The θ and φ components along a new first axis."""

    @abstractmethod
    def valid(self, theta: Array, phi: Array) -> Array: ...

    @abstractmethod
    def error(self, theta: Array, phi: Array) -> Array:
        """The root-mean-square error of the field."""

    def intensity(self, theta: Array, phi: Array) -> Array:
        return intensity_of(self.field(theta, phi))

    def trusted(self, theta: Array, phi: Array) -> Array:
        """The intensity, and NaN outside the valid region."""
        return np.where(self.valid(theta, phi), self.intensity(theta, phi), np.nan)

    @cached_property
    def trusted_nodes(self) -> Array:
        return np.where(self.valid(self.theta[:, None], self.phi), intensity_of(self.nodes), np.nan)

    @cached_property
    def axes(self) -> tuple[Axis, Axis]:
        return Axis(self.theta), Axis(self.phi, periodic=True)


def intensity_of(field: Array) -> Array:
    return np.sum(np.abs(field) ** 2, axis=0)


def highest(values: Array) -> float:
    """The largest value that is not NaN, or NaN."""
    return float(np.fmax.reduce(values, axis=None, initial=np.nan))


class SolutionSky(Sky):
    def __init__(self, radiator: Radiator) -> None:
        self.radiation, self.frequency = Radiation(radiator), radiator.frequency
        self.open_scan = radiator.cones.angles.size > 0
        # Four nodes for each of the narrowest lobes.
        quarter = max(30, int(np.ceil(2 * self.radiation.electrical_radius)))
        self.step = 90 / quarter
        self.theta, self.phi = np.arange(2 * quarter + 1) * self.step, np.arange(4 * quarter) * self.step

    @property
    def total(self) -> float:
        return self.radiation.total

    @property
    def peak(self) -> float:
        return self.radiation.peak

    @cached_property
    def nodes(self) -> Array:
        return self.field(self.theta[:, None], self.phi)

    def field(self, theta: Array, phi: Array) -> Array:
        return self.radiation.field(np.radians(theta), np.radians(phi))

    def valid(self, theta: Array, phi: Array) -> Array:
        return self.radiation.valid(np.radians(theta), np.radians(phi))

    def error(self, theta: Array, phi: Array) -> Array:
        arrays = self.radiation.arrays(*np.broadcast_arrays(np.radians(theta), np.radians(phi)))
        return 10 ** (arrays["uncertainty"] / 20) * np.sqrt(self.peak)


class PatternSky(Sky):
    """Of a checked pattern at one frequency, whose grid may run through the poles or repeat a direction."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds, self.frequency = ds, float(ds["frequency"])
        theta, phi, self._sign = folded(ds["theta"].values[:, None], ds["phi"].values)
        self.theta, self.phi = distinct(theta), distinct(phi)
        self._places = self.axes[0].index(theta), self.axes[1].index(phi)
        self.step = min(self.axes[0].step, self.axes[1].step, 15.0)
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
        return self._on_grid(self._sign * np.stack([self._stated("e_theta"), self._stated("e_phi")]))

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
        if not all(axis.unbroken for axis in self.axes) or np.ptp(self.theta) < 180 - 2 * SAME_ANGLE:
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
        theta, phi, sign = folded(theta, phi)
        return sign * self._resolved(self.nodes, theta, phi, _RESOLVED * np.sqrt(self._scale))

    def intensity(self, theta: Array, phi: Array) -> Array:
        theta, phi, _ = folded(theta, phi)
        intensity = np.array(super().intensity(theta, phi))
        # An antenna far from the origin has a phase that turns too fast for a grid that still resolves its level.
        if (lost := np.isnan(intensity)).any():
            levels = self._resolved(self._intensities, theta[lost], phi[lost], 0.2 * _RESOLVED * self._scale)
            intensity[lost] = np.maximum(levels, 0)
        return intensity

    def valid(self, theta: Array, phi: Array) -> Array:
        return interpolate(self._invalid, self.axes, *folded(theta, phi)[:2], 2) == 0

    def error(self, theta: Array, phi: Array) -> Array:
        errors = self._on_grid(10 ** (self._stated("uncertainty") / 20) * np.sqrt(self.peak))
        return interpolate(errors, self.axes, *folded(theta, phi)[:2], 2)


@dataclass(frozen=True)
class FarFields:
    """A pattern or a solution: as it was given, in its plain form, and as a sky for each frequency."""

    given: xr.Dataset
    dataset: xr.Dataset
    skies: list[Sky]
    unit: str

    @property
    def frequencies(self) -> Array:
        return np.array([sky.frequency for sky in self.skies])

    @property
    def is_pattern(self) -> bool:
        return isinstance(self.skies[0], PatternSky)

    @property
    def open_scan(self) -> dict[str, Any]:
        """The variable that goes with every figure which rests on the power over the whole sphere."""
        return {"open_scan": ("frequency", [sky.open_scan for sky in self.skies], {"units": "1"})}

    def at(self, frequency: Measure) -> Sky:
        return self.skies[frequency_index(self.frequencies, frequency)]

    def matching(self, frequencies: Array, name: str) -> list[Sky]:
        return [self.skies[index] for index in match_frequencies(frequencies, self.frequencies, name)]

    def result(self, variables: dict[str, Any], coords: dict[str, Any] | None = None, **attrs: Any) -> xr.Dataset:
        """A dataset over these frequencies that carries the verdict along."""
        verdict = {name: self.dataset.variables[name].copy() for name in VERDICT if name in self.dataset}
        coords = {"frequency": ("frequency", self.frequencies, {"units": "Hz"}), **(coords or {})}
        return like(xr.Dataset(variables | verdict, coords, inherited(self.dataset) | attrs), self.given)


def read_far_fields(ds: xr.Dataset) -> FarFields:
    if kind_of(ds) == "solution":
        solution = read_solution(ds)
        return FarFields(ds, solution.dataset, [SolutionSky(r) for r in solution.radiators], solution.unit)
    if kind_of(ds) == "campaign":
        raise InputError("This needs a pattern or a solution, but the dataset is a campaign. Call .nfft.retrieve().")
    pattern = read_pattern(ds)
    for name in GRID[1:]:
        if not pattern[name].size or not np.isfinite(pattern[name].values).all():
            raise InputError(f"The pattern's {name} is empty or not finite; give it at least one finite angle.")
    skies: list[Sky] = [PatternSky(pattern.isel(frequency=index)) for index in range(pattern.sizes["frequency"])]
    return FarFields(ds, pattern, skies, pattern["e_theta"].attrs["units"])


def match_frequencies(wanted: Array, offered: Array, name: str) -> Array:
    """The place of each wanted frequency among the offered. One that is not stated matches a single other."""
    if wanted.size == offered.size == 1 and np.isnan(wanted + offered).all():
        return np.zeros(1, dtype=int)
    places = np.argmin(np.nan_to_num(np.abs(wanted[:, None] - offered), nan=np.inf), axis=1)
    if (lacking := ~(np.abs(offered[places] - wanted) <= 1e-6 * wanted)).any():
        listed, held = (", ".join(map(format_frequency, values[:8])) for values in (wanted[lacking], offered))
        raise InputError(
            f"The {name} has no frequency {listed}; it has {held}. Select the common ones with .sel(frequency=...)."
        )
    return places
