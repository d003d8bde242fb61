"""Sums of scalar spherical waves at scattered points, term by term or through Fourier series.

Harmonics have the shape (harmonic, column), and fields the shape (column, point). ``transposed`` takes no conjugate.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from xnfft._forward.geometry.directions import angles_of
from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.series import FourierSeries
from xnfft._forward.operators.wave_harmonics import from_rings, harmonics_by_order, outgoing, to_rings
from xnfft._util.types import Array

_BLOCK_ENTRIES = 2**17
_FINEST_TOLERANCE = 1e-12


def blocks_of(count: int, entries_each: int, entries: int = _BLOCK_ENTRIES) -> Iterator[slice]:
    step = max(1, entries // entries_each)
    return (slice(start, start + step) for start in range(0, count, step))


class TermSum:
    """Every wave at every point, in linear memory. With no k, the far field in the directions of the points."""

    def __init__(self, degree: int, offsets: Array, k: float | None) -> None:
        self._degree, self._k = degree, k
        self._theta, self._phi = angles_of(offsets)
        self._radii = np.linalg.norm(offsets, axis=1)

    def _terms(self, block: slice) -> Iterator[tuple[Array, Array, Array]]:
        radii, radial = self._radii[block], np.ones((self._degree + 1, 1), dtype=complex)
        if self._k is not None:
            radial = outgoing(self._degree, self._k * radii) * (np.exp(-1j * self._k * radii) / radii)
        return harmonics_by_order(self._degree, self._theta[block], self._phi[block], radial)

    def table(self) -> Array:
        """The waves themselves, of shape (harmonic, point)."""
        table = np.empty(((self._degree + 1) ** 2, self._radii.size), dtype=complex)
        for indices, values, turn in self._terms(slice(None)):
            table[indices] = values * turn
        return table

    def forward(self, harmonics: Array) -> Array:
        fields = np.zeros((harmonics.shape[1], self._radii.size), dtype=complex)
        for block in blocks_of(self._radii.size, self._degree):
            for indices, values, turn in self._terms(block):
                fields[:, block] += harmonics[indices].T @ values * turn
        return fields

    def transposed(self, fields: Array) -> Array:
        harmonics = np.zeros(((self._degree + 1) ** 2, len(fields)), dtype=complex)
        for block in blocks_of(self._radii.size, self._degree):
            for indices, values, turn in self._terms(block):
                harmonics[indices] += values @ (fields[:, block] * turn).T
        return harmonics


class AngularSeries:
    """Harmonics in any directions, as a Fourier series in θ and φ that a non-uniform FFT evaluates.

    Notes
    -----
    Continued past the pole, the factor of exp(−jmφ) is a trigonometric polynomial in θ with the parity of m,
    so ``degree + 1`` rings determine it.
    """

    def __init__(self, degree: int, directions: Array, tolerance: float) -> None:
        self._degree = degree
        self._rings = np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1)
        self._orders = np.arange(-degree, degree + 1)
        self._parity = (-1.0) ** self._orders[:, None, None]
        self._shift = np.exp(-1j * self._orders * self._rings[0])[:, None] / (2 * degree + 2)
        theta, phi = angles_of(directions)
        accuracy = Accuracy(max(tolerance, _FINEST_TOLERANCE), np.float64)
        self._series = FourierSeries((self._orders.size, self._orders.size), np.stack([-phi, theta]), accuracy)

    def forward(self, harmonics: Array) -> Array:
        rings = to_rings(harmonics, self._degree, self._rings)
        circles = np.concatenate([rings, self._parity * rings[:, ::-1]], axis=1)
        series = fft.fft(circles, axis=1, overwrite_x=True)[:, self._orders] * self._shift
        return self._series.forward(series).T

    def transposed(self, fields: Array) -> Array:
        padded = np.zeros((self._orders.size, 2 * self._degree + 2, len(fields)), dtype=complex)
        padded[:, self._orders] = self._series.transposed(fields.T) * self._shift
        near, beyond = np.split(fft.fft(padded, axis=1, overwrite_x=True), 2, axis=1)
        return from_rings(near + self._parity * beyond[:, ::-1], self._degree, self._rings)


class SeriesSum:
    """Near fields as a few angular series, each times a function of the distance.

    Notes
    -----
    Without exp(−jkr)/r the radial functions are polynomials in 1/r, and over the distances of a scan they span
    few dimensions: one, on a sphere about the centre. Each degree keeps the accuracy relative to its own size.
    """

    def __init__(self, degree: int, offsets: Array, k: float, accuracy: float) -> None:
        radii = np.linalg.norm(offsets, axis=1)
        nodes = np.interp(np.cos(np.linspace(0, np.pi, 2 * degree + 8)), (-1, 1), (1 / radii.max(), 1 / radii.min()))
        sampled = outgoing(degree, k / nodes)
        sizes = np.maximum(np.abs(sampled).max(axis=1, keepdims=True), 1)
        shapes, strengths, _ = np.linalg.svd(sampled / sizes, full_matrices=False)
        shapes = shapes[:, strengths > max(accuracy / 4, _FINEST_TOLERANCE * strengths[0])]
        self._by_harmonic = np.repeat(shapes * sizes, 2 * np.arange(degree + 1) + 1, axis=0).T
        by_point = [(shapes / sizes).conj().T @ outgoing(degree, k * radii[b]) for b in blocks_of(radii.size, degree)]
        self._by_point = np.hstack(by_point) * (np.exp(-1j * k * radii) / radii)
        self._series = AngularSeries(degree, offsets, accuracy / 10)

    def forward(self, harmonics: Array) -> Array:
        terms = zip(self._by_harmonic, self._by_point, strict=True)
        return np.asarray(sum(self._series.forward(harmonics * first[:, None]) * second for first, second in terms))

    def transposed(self, fields: Array) -> Array:
        terms = zip(self._by_harmonic, self._by_point, strict=True)
        return np.asarray(sum(self._series.transposed(fields * second) * first[:, None] for first, second in terms))
