"""Spherical waves as a source model."""

import numpy as np
from scipy.special import spherical_jn

from xnfft._forward.geometry.directions import band_limit
from xnfft._forward.geometry.surfaces import Box, Sphere, describe_vector
from xnfft._forward.operators.basis import Part
from xnfft._forward.operators.wave_set import WaveSet, as_degree, check_degree
from xnfft._forward.sources.model import SourceModel, need_box
from xnfft._util.types import Measure
from xnfft._util.units import as_scalar, as_vector

# ∫|F|² dΩ of a dipole with the coefficient 1, which is also what the prior of Dipoles expects in all.
_DIPOLE_POWER = 8 * np.pi / 3


class SphericalWaves(SourceModel):
    """Outgoing spherical vector waves (Paulus 2022, 2.1). Every probe must lie outside their sphere.

    Parameters
    ----------
    radius
        That of a sphere that holds the antenna. By default it just encloses the campaign's box.
    center
        The centre of the waves. By default that of the campaign's box, or the origin if there is none.
    degree
        The highest degree N, which gives 2·N·(N + 2) unknowns. By default about kr + 5·∛(kr) + 2.

    Notes
    -----
    Each degree is expected to be as strong as random electric and magnetic currents on the sphere would make it.
    That falls quickly beyond kr, so a generous degree does not let noise in.
    """

    def __init__(self, radius: Measure = None, center: Measure = None, degree: int | None = None) -> None:
        self.radius = None if radius is None else as_scalar(radius, "m", "radius", positive=True)
        self.center = None if center is None else as_vector(center, "m", "center")
        self.degree = as_degree(degree)

    def __repr__(self) -> str:
        center = None if self.center is None else describe_vector(self.center)
        return f"SphericalWaves(radius={self.radius!r}, center={center}, degree={self.degree!r})"

    def _surface(self, box: Box | None) -> Sphere:
        center = self.center if self.center is not None else np.zeros(3) if box is None else box.center
        return Sphere(self.radius or np.linalg.norm(need_box(box)._corners() - center, axis=1).max(), center)

    def _part(self, k: float, box: Box | None) -> Part:
        sphere = self._surface(box)
        size = k * sphere.radius
        waves = WaveSet(sphere.center, sphere.radius, self.degree or band_limit(size))
        check_degree(waves.degree)
        degrees = np.arange(waves.degree + 1)
        bessel = spherical_jn(degrees, size)
        prior = np.hypot(bessel, bessel / size + spherical_jn(degrees, size, derivative=True))[waves.modes[2]]
        return Part(waves, prior=prior * np.sqrt(_DIPOLE_POWER) / np.linalg.norm(prior))
