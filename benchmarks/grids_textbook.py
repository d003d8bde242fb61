"""The textbook transforms for ideal probes on full grids, in plain NumPy. They give a pattern and no verdict.

Samples have the shape (first axis, second axis, polarization). Patterns are (θ or φ component, θ, φ), in radians.
"""

import numpy as np
from scipy import special

from xnfft._util.types import Array


class Sphere:
    """An FFT in φ, and least squares in θ for each order of the spherical waves. Polarizations are θ and φ."""

    def __init__(self, theta: Array, meridians: int, radius: float, k: float, degree: int) -> None:
        self._degree, self._meridians, n = degree, meridians, np.arange(1, degree + 1)
        hankel, slope = (
            special.spherical_jn(n, k * radius, d) - 1j * special.spherical_yn(n, k * radius, d) for d in (False, True)
        )
        radial = k * hankel / 1j ** (n + 1), k * (slope + hankel / (k * radius)) / 1j**n
        self._waves = self._tables(theta, *radial)
        self._inverses = [np.linalg.solve(waves.conj().T @ waves, waves.conj().T) for waves in self._waves]

    def _tables(self, theta: Array, te: Array, tm: Array) -> list[Array]:
        theta = np.clip(theta, 1e-6, np.pi - 1e-6)
        values, slopes = special.sph_legendre_p_all(self._degree, self._degree, theta, diff_n=1)[:, 1:]
        tables = []
        for m in range(-self._degree, self._degree + 1):
            first = max(abs(m), 1) - 1
            across, along = (1j * m * values[first:, m] / np.sin(theta)).T, slopes[first:, m].T
            tables.append(
                np.block([[across * te[first:], along * tm[first:]], [-along * te[first:], across * tm[first:]]])
            )
        return tables

    def _coefficients(self, samples: Array) -> list[Array]:
        orders = np.fft.fft(samples, axis=1, norm="forward")
        return [inverse @ orders[:, m].T.ravel() for m, inverse in enumerate(self._inverses, -self._degree)]

    def fitted(self, samples: Array) -> Array:
        orders = np.zeros_like(samples)
        for m, (waves, own) in enumerate(zip(self._waves, self._coefficients(samples), strict=True), -self._degree):
            orders[:, m] = (waves @ own).reshape(2, -1).T
        return np.fft.ifft(orders, axis=1, norm="forward")

    def pattern(self, samples: Array, theta: Array, phi: Array) -> Array:
        tables = self._tables(theta, *np.ones((2, self._degree)))
        orders = np.stack([waves @ own for waves, own in zip(tables, self._coefficients(samples), strict=True)], axis=1)
        return (orders @ np.exp(1j * np.outer(np.arange(-self._degree, self._degree + 1), phi))).reshape(
            2, theta.size, -1
        )


def sphere_with_groups(sphere: Sphere, samples: Array, groups: Array, steps: int) -> Array:
    """Alternating projections: fit the waves, and turn each group to the fit. ``groups`` labels the positions."""
    for _ in range(steps):
        overlaps = np.sum(sphere.fitted(samples) * samples.conj(), axis=2).ravel()
        sums = np.bincount(groups.ravel(), overlaps.real) + 1j * np.bincount(groups.ravel(), overlaps.imag)
        samples = samples * np.exp(1j * np.angle(sums))[groups, None]
    return samples


def plane(samples: Array, line: Array, height: float, k: float, theta: Array, phi: Array) -> Array:
    """The plane-wave spectrum, summed in the wanted directions. Polarizations are x and y."""
    sine, cosine = np.sin(theta)[:, None], np.cos(theta)[:, None]
    along_x, along_y = (np.exp(1j * k * np.outer(sine * turn(phi), line)) for turn in (np.cos, np.sin))
    x, y = (np.sum(along_x @ samples[..., part] * along_y, axis=1).reshape(theta.size, -1) for part in (0, 1))
    factor = 1j * k * (line[1] - line[0]) ** 2 / (2 * np.pi) * np.exp(1j * k * cosine * height)
    return factor * np.array([x * np.cos(phi) + y * np.sin(phi), cosine * (y * np.cos(phi) - x * np.sin(phi))])


def two_planes(magnitudes: Array, line: Array, heights: Array, k: float, width: float, steps: int) -> Array:
    """The samples of the first plane, by going back and forth between the planes and the aperture."""
    size = 2 ** int(np.ceil(np.log2(1.25 * line.size)))
    lateral = 2 * np.pi * np.fft.fftfreq(size, line[1] - line[0])
    squares = (k**2 - lateral[:, None] ** 2 - lateral**2)[..., None]
    waves = [(squares > 0) * np.exp(-1j * np.sqrt(np.abs(squares)) * height) for height in heights]
    aperture = (np.maximum(np.abs(line[:, None]), np.abs(line)) <= width / 2)[..., None]

    def carried(field: Array, factor: Array) -> Array:
        return np.fft.ifft2(np.fft.fft2(field, (size, size), (0, 1)) * factor, axes=(0, 1))[: line.size, : line.size]

    field = aperture * magnitudes[0] + 0j
    for step in range(steps):
        own = (step + 1) % 2
        samples = magnitudes[own] * np.exp(1j * np.angle(carried(field, waves[own])))
        field = aperture * carried(samples, waves[own].conj())
    return magnitudes[0] * np.exp(1j * np.angle(carried(field, waves[0])))


def cylinder(samples: Array, heights: Array, radius: float, k: float, order: int, theta: Array, phi: Array) -> Array:
    """Cylindrical waves up to an order. The axes are φ and z, and the polarizations z and φ."""
    m, axial, lateral = np.arange(-order, order + 1), k * np.cos(theta)[:, None], k * np.sin(theta)[:, None]
    orders = np.fft.fft(samples, axis=0, norm="forward")[m]
    along, around = np.einsum("tz,mzp->ptm", np.exp(1j * axial * heights) * (heights[1] - heights[0]), orders)
    tm = along / special.hankel2(m, lateral * radius)
    te = (around - m * axial / (lateral**2 * radius) * along) / special.h2vp(m, lateral * radius)
    turns = 1j ** m[:, None] * np.exp(1j * np.outer(m, phi)) / np.pi
    return np.array([-1j * k / lateral * tm @ turns, te @ turns])
