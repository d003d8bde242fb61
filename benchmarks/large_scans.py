"""Simulated scans of large antennas. Lengths are in wavelengths, and the sources are not those of the solver."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import xnfft
from xnfft._forward.geometry.directions import spherical_frame
from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._util.types import SPEED_OF_LIGHT, Array

K = 2 * np.pi


@dataclass(frozen=True)
class Scan:
    """A campaign, the sources to retrieve it with, and the true θ and φ components on a grid in degrees."""

    campaign: xr.Dataset
    sources: xnfft.Dipoles
    theta: Array
    phi: Array
    truth: Array

    def deviation(self, solution: xr.Dataset, fit_scale: bool) -> float:
        """The largest far-field deviation relative to the peak, in dB (Paulus 4.15)."""
        pattern = solution.nfft.far_field(theta=self.theta, phi=self.phi)
        ours = np.array([pattern.e_theta.values[0], pattern.e_phi.values[0]])
        scale = np.vdot(ours, self.truth) / np.vdot(ours, ours) if fit_scale else 1
        return float(20 * np.log10(np.abs(scale * ours - self.truth).max() / np.abs(self.truth).max()))


@dataclass(frozen=True)
class Antenna:
    """Electric and magnetic dipoles with complex feeds."""

    dipoles: DipoleSet
    feeds: Array

    def samples(self, positions: Array, polarizations: Array, snr: float, rng: np.random.Generator) -> Array:
        """By the direct sum in double precision, with noise ``snr`` dB below the largest sample."""
        positions, polarizations = np.broadcast_arrays(positions, polarizations)
        probes = DipoleSet.single(positions.reshape(-1, 3), polarizations.reshape(-1, 3))
        signal = self.dipoles.operator(probes, K, Engine("direct")) @ self.feeds
        noise = rng.normal(size=2 * signal.size).view(complex) / np.sqrt(2)
        return (signal + noise * np.abs(signal).max() * 10 ** (-snr / 20)).reshape(positions.shape[:-1])

    def far_field(self, theta: Array, phi: Array) -> Array:
        """In closed form, one cone of directions at a time."""
        cones = []
        for angle in np.radians(theta):
            radial, polar, azimuthal = spherical_frame(angle, np.radians(phi))
            waves = np.exp(1j * K * radial @ self.dipoles.positions.T) * self.feeds
            field = waves @ self.dipoles.electric - np.cross(radial, waves @ self.dipoles.magnetic)
            cones.append([np.sum(field * polar, axis=1), np.sum(field * azimuthal, axis=1)])
        return np.swapaxes(cones, 0, 1)


def _aperture(x: Array, y: Array, height: float, feeds: Array) -> Antenna:
    """Huygens elements that are polarized along x and look along z."""
    positions = np.column_stack([x, y, np.full(x.size, height)])
    electric, magnetic = (np.tile(axis, (x.size, 1)) for axis in np.eye(3)[:2])
    return Antenna(DipoleSet.single(positions, electric, magnetic), feeds)


def horn(diameter: float, rng: np.random.Generator) -> Antenna:
    """A flared aperture, and stray currents with a twentieth of its power that fill the rest of the sphere."""
    width, depth = 0.62 * diameter, 0.5 * diameter
    x, y = (axis.ravel() for axis in np.meshgrid(*(np.arange(-a / 2, a / 2, 0.31) + 0.1 for a in (width, depth))))
    feeds = np.cos(np.pi * y / (depth + 0.5)) * np.exp(-1j * K * (x**2 + y**2) / (2 * 1.2 * diameter))
    mouth = _aperture(x, y, 0.22 * diameter, feeds)
    directions = rng.normal(size=(300, 3))
    places = (
        0.46 * diameter * rng.random((300, 1)) ** (1 / 3) * directions / np.linalg.norm(directions, axis=1)[:, None]
    )
    stray = rng.normal(size=600).view(complex)
    # A sheet of elements radiates 1/spacing² of its feeds' squared norm, and a stray dipole with these moments 8π.
    stray *= np.sqrt(0.05 * 4 * np.vdot(feeds, feeds).real / 0.31**2 / (8 * np.pi)) / np.linalg.norm(stray)
    dipoles = DipoleSet.single(
        np.vstack([mouth.dipoles.positions, places]),
        np.vstack([mouth.dipoles.electric, rng.normal(size=(300, 3))]),
        np.vstack([mouth.dipoles.magnetic, np.zeros((300, 3))]),
    )
    return Antenna(dipoles, np.concatenate([feeds, stray]))


def sphere_scan(channels: int, scale: float = 1.0, snr: float = 70.0, seed: int = 0) -> Scan:
    """At scale 1: 90,300 samples on a θ–φ grid, and 20,000 unknowns on a sphere 18 wavelengths across.

    The scan has a radius of 40 wavelengths. With three channels the probe is an L with arms of 1.5 wavelengths,
    and only its own phases agree. ``scale`` shrinks every length.
    """
    rng, diameter = np.random.default_rng(seed), 18 * scale
    antenna = horn(diameter, rng)
    rings, meridians = (round(scale * count) for count in ((150, 301) if channels == 1 else (86, 175)))
    theta, phi = np.pi * (np.arange(rings) + 0.5) / rings, 2 * np.pi * np.arange(meridians) / meridians
    radial, *tangents = (vectors.reshape(-1, 3) for vectors in spherical_frame(theta[:, None], phi))
    arms = np.stack([0 * radial, *tangents][:channels], axis=1)
    positions = scale * (40 * radial[:, None] + 1.5 * arms)[:, None]
    polarizations = np.stack(tangents, axis=1)[:, :, None]
    signal = antenna.samples(positions, polarizations, snr, rng)
    if channels > 1:
        signal *= np.exp(2j * np.pi * rng.random((*signal.shape[:2], 1)))
    campaign = xnfft.campaign(
        frequency=SPEED_OF_LIGHT,
        position=positions,
        polarization=polarizations,
        signal=signal,
        coherent_dims="channel" if channels > 1 else None,
    )
    sources = xnfft.Dipoles(xnfft.Sphere(diameter / 2), spacing=18 * np.sqrt(np.pi / 5000))
    theta, phi = np.arange(0.0, 181, 1.5), np.arange(0.0, 360, 3)
    return Scan(campaign, sources, theta, phi, antenna.far_field(theta, phi))


def plane_scan(scale: float = 1.0, snr: float = 70.0, seed: int = 0) -> Scan:
    """At scale 1: 708 × 708 positions with two polarizations, before an array 100 wavelengths across.

    The array is tapered, steered by 2°, and has random feed errors. It is scored to 60° from broadside.
    """
    rng, diameter = np.random.default_rng(seed), 100 * scale
    x, y = (axis.ravel() for axis in np.meshgrid(*2 * [np.arange(-diameter / 2, diameter / 2, 0.7)]))
    inside = np.hypot(x, y) < diameter / 2 - 0.5
    x, y = x[inside], y[inside]
    feeds = (1 - 0.7 * (2 * np.hypot(x, y) / diameter) ** 2) * np.exp(-1j * K * x * np.sin(np.radians(2)))
    antenna = _aperture(x, y, -0.2, feeds * (1 + 0.1 * rng.normal(size=2 * x.size).view(complex)))
    side = 0.48 * (np.arange(round(708 * scale)) - 353.5 * scale)
    positions = np.stack(np.broadcast_arrays(side[:, None], side, 8.0), axis=-1).reshape(-1, 1, 1, 3)
    polarizations = np.eye(3)[None, :2, None]
    campaign = xnfft.campaign(
        frequency=SPEED_OF_LIGHT,
        position=positions,
        polarization=polarizations,
        signal=antenna.samples(positions, polarizations, snr, rng),
    )
    sources = xnfft.Dipoles(xnfft.Box((diameter + 2, diameter + 2, 0)))
    theta, phi = np.concatenate([np.arange(0, 6, 0.25), np.arange(6.0, 61)]), np.arange(0.0, 360, 7.5)
    return Scan(campaign, sources, theta, phi, antenna.far_field(theta, phi))
