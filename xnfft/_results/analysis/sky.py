"""One view of a far field, whether a solution gives it exactly or a pattern holds it on a grid."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from xnfft._datasets.solution import Radiator
from xnfft._forward.geometry.coverage import BlindCones
from xnfft._forward.geometry.directions import spherical_frame
from xnfft._forward.operators.basis import outline_of
from xnfft._results.analysis.interpolation import Axis
from xnfft._results.fields.far_field import Radiation
from xnfft._util.polarization import Polarization, restricted
from xnfft._util.types import Array


class Sky(ABC):
    """A far field at one frequency. Angles are in degrees, intensities are |r·E|², and NaN is unknown.

    Attributes
    ----------
    theta, phi
        A grid, with θ in [0, 180] and φ in [0, 360).
    step
        Its finer step.
    total
        The integral of the intensity over the directions that cross the scan.
    peak
        The highest intensity in the valid region, also if the grid misses it.
    power_outside
        The share of the power that may miss the scan, and so is not in the total.
    measured
        The polarization that was measured, if only one was.
    """

    frequency: float
    theta: Array
    phi: Array
    step: float
    open_scan: bool
    measured: Polarization | None = None

    @property
    @abstractmethod
    def total(self) -> float: ...

    @property
    @abstractmethod
    def peak(self) -> float: ...

    @property
    @abstractmethod
    def power_outside(self) -> float: ...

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
    def error(self, theta: Array, phi: Array, polarization: Polarization | None = None) -> Array:
        """The root-mean-square error of the field, or of one component."""

    def crosses_scan(self, theta: Array, phi: Array) -> Array:
        """Which directions count for the total, as far as that is known."""
        return self.valid(theta, phi)

    @property
    def power_doubt(self) -> float:
        """The root-mean-square power that the total lacks, relative to it: any amount up to what may be outside."""
        return self.power_outside / ((1 - self.power_outside) or np.nan) / 3**0.5

    @cached_property
    def known(self) -> "Sky":
        """Without the cross-polar field, if that was not measured."""
        return self if self.measured is None else CopolarSky(self, self.measured)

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
    def __init__(self, radiator: Radiator, missed: BlindCones) -> None:
        self.radiation, self.frequency = Radiation(radiator, missed=missed), radiator.frequency
        self.open_scan = radiator.cones.angles.size > 0
        # Four nodes for each of the narrowest lobes.
        outline = outline_of(self.radiation.bases)
        radius = np.linalg.norm(outline - (outline.min(axis=0) + outline.max(axis=0)) / 2, axis=1).max()
        quarter = max(30, int(np.ceil(2 * radiator.k * radius)))
        self.step = 90 / quarter
        self.theta, self.phi = np.arange(2 * quarter + 1) * self.step, np.arange(4 * quarter) * self.step

    @property
    def total(self) -> float:
        return self.radiation.total

    @property
    def peak(self) -> float:
        return self.radiation.peak

    @property
    def power_outside(self) -> float:
        return self.radiation.beyond_scan

    @cached_property
    def nodes(self) -> Array:
        return self.field(self.theta[:, None], self.phi)

    def field(self, theta: Array, phi: Array) -> Array:
        return self.radiation.field(np.radians(theta), np.radians(phi))

    def valid(self, theta: Array, phi: Array) -> Array:
        return self.radiation.valid(np.radians(theta), np.radians(phi))

    def crosses_scan(self, theta: Array, phi: Array) -> Array:
        return self.radiation.crosses_scan(spherical_frame(np.radians(theta), np.radians(phi))[0])

    def radiate(self, columns: Array, theta: Array, phi: Array) -> Array:
        """The fields of other coefficients for the same sources, with the shape (2, *angles, column)."""
        return self.radiation.of(columns, np.radians(theta), np.radians(phi))

    def error(self, theta: Array, phi: Array, polarization: Polarization | None = None) -> Array:
        theta, phi = np.broadcast_arrays(theta, phi)
        arrays = self.radiation.arrays(np.radians(theta), np.radians(phi), polarization)
        return 10 ** (arrays["uncertainty" if polarization is None else "copolar_uncertainty"] / 20) * np.sqrt(
            self.peak
        )


class CopolarSky(Sky):
    """One polarization of another sky. The power stays that of the whole field, as in a partial directivity."""

    def __init__(self, whole: Sky, polarization: Polarization) -> None:
        self.whole, self.measured = whole, polarization
        self._polarization = polarization
        self.frequency, self.open_scan = whole.frequency, whole.open_scan
        self.theta, self.phi, self.step = whole.theta, whole.phi, whole.step

    @property
    def total(self) -> float:
        return self.whole.total

    @property
    def power_outside(self) -> float:
        return self.whole.power_outside

    @cached_property
    def peak(self) -> float:
        share = highest(self.trusted_nodes) / highest(self.whole.trusted_nodes)
        return self.whole.peak * (share if share > 0 else 1.0)

    @cached_property
    def nodes(self) -> Array:
        return restricted(self.whole.nodes, self.phi, self._polarization)

    def field(self, theta: Array, phi: Array) -> Array:
        return restricted(self.whole.field(theta, phi), phi, self._polarization)

    def intensity(self, theta: Array, phi: Array) -> Array:
        intensity = super().intensity(theta, phi)
        # A grid that is too coarse for the phase still gives the level, though only of the whole field.
        lost = np.isnan(intensity)
        return np.where(lost, self.whole.intensity(theta, phi), intensity) if lost.any() else intensity

    def valid(self, theta: Array, phi: Array) -> Array:
        return self.whole.valid(theta, phi)

    def crosses_scan(self, theta: Array, phi: Array) -> Array:
        return self.whole.crosses_scan(theta, phi)

    def error(self, theta: Array, phi: Array, polarization: Polarization | None = None) -> Array:
        return self.whole.error(theta, phi, self._polarization if polarization is None else polarization)
