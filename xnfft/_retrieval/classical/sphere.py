"""Spherical waves."""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from xnfft._forward.geometry.directions import band_limit
from xnfft._forward.operators.basis import OUTLINE_DIRECTIONS
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.wave_set import WaveSet, check_degree
from xnfft._retrieval.classical.expansion import EDGE, Expansion, last_significant, orders_in, wave_patterns
from xnfft._retrieval.classical.grid import Grid
from xnfft._util.resources import check_memory
from xnfft._util.types import Array

_DIGITS = 4
# Keeps a wave that the probe cannot read from making the equations singular.
_RIDGE = 1e-12
# The degrees up to which this share of the power lies give the antenna's radius.
_MOST_POWER = 0.99


class _Order(NamedTuple):
    """The waves of one order by rising degree: their indices, their weighted readings, and the Cholesky factor."""

    m: int
    waves: Array
    readings: Array
    factor: Array

    def first(self, size: int) -> "_Order":
        count = np.searchsorted(self.waves, size)
        return _Order(self.m, self.waves[:count], self.readings[:, :count], self.factor[:count, :count])

    def whitened(self, rings: Array) -> Array:
        return linalg.blas.ztrsm(1, self.factor, (self.readings.T @ rings.conj()).conj(), lower=True)

    def solved(self, rings: Array) -> Array:
        return linalg.blas.ztrsm(1, self.factor, self.whitened(rings), lower=True, trans_a=2)


class SphericalModes(Expansion):
    """An FFT round each ring, and for each order a least-squares fit over θ, in which each ring counts by its area.

    The matrix holds what the probe reads of each wave, so the probe need not be of first order.
    """

    basis: WaveSet

    def __init__(self, grid: Grid, table: Array, radius: float | None) -> None:
        """``radius`` is that of a sphere about the scan's centre that holds the antenna, if it is known."""
        self.grid, scan_radius = grid, grid.surface.radius
        highest, self.aliased = orders_in(table)
        check_degree(degree := min(grid.u.size, band_limit(grid.k * min(radius or np.inf, scan_radius), _DIGITS)))
        self._weights = np.tile(np.sqrt(np.sin(grid.u) / np.sin(grid.u).mean()), len(grid.probes))[:, None]
        waves = WaveSet(np.zeros(3), 0.0, degree)
        orders, rings = self._factorised(waves, min(highest, degree)), self._rings(table[..., None])
        degrees = waves.modes[2][np.concatenate([own.waves for own in orders])]
        powers = np.concatenate([np.abs(own.whitened(rings[own.m])[:, 0]) ** 2 for own in orders]) * grid.v.size
        densities = np.bincount(degrees, powers)[1:] / np.bincount(degrees)[1:]
        self.aliased = max(self.aliased, densities[-EDGE:].mean())
        degree = last_significant(densities) + 1
        self.basis = WaveSet(np.zeros(3), min(degree / grid.k, radius or np.inf, 0.9 * scan_radius), degree)
        self._orders = [own.first(self.basis.size) for own in orders if abs(own.m) <= degree]
        fitted = np.zeros_like(rings)
        for own in self._orders:
            fitted[own.m] = own.readings @ own.solved(rings[own.m]) / self._weights
        self.residual = table - fft.fft(fitted, axis=0)[..., 0].T.reshape(table.shape)
        self.share = max(1 - sum(own.waves.size for own in self._orders) / table.size, 1 / grid.v.size)

    def _factorised(self, waves: WaveSet, highest: int) -> list[_Order]:
        orders, found = waves.modes[1], []
        what = f"A spherical transform of degree {waves.degree}"
        check_memory(32.0 * self._weights.size * waves.size, what, "Give aut_size, or take every second ring.")
        matrix = waves.matrix(self._first_column(), self.grid.k)
        for m in range(-highest, highest + 1):
            readings = matrix.take(own := np.flatnonzero(orders == m), axis=1)
            gram = linalg.blas.zherk(1, readings.T, lower=True).conj()
            sizes = gram.diagonal().real
            np.fill_diagonal(gram, sizes + _RIDGE * (sizes + sizes[:2].max()))
            found.append(_Order(m, own, readings, linalg.lapack.zpotrf(gram, lower=True)[0]))
        return found

    def _first_column(self) -> DipoleSet:
        """The weighted receivers over (port, row)."""
        grid, sets = self.grid, []
        frames = grid.surface.frames(grid.u, np.full(grid.u.size, grid.v[0]))
        for probe in grid.probes:
            offsets, electric, magnetic = ((vectors @ frames).reshape(-1, 3) for vectors in probe[:3])
            owner = np.repeat(np.arange(grid.u.size), len(probe.offsets))
            electric, magnetic = self._weights[owner] * electric, self._weights[owner] * magnetic
            sets.append(DipoleSet(grid.points[owner, 0] + offsets, electric, magnetic, owner, grid.u.size))
        return DipoleSet.joined(sets)

    def _rings(self, tables: Array) -> Array:
        """The weighted factors of exp(−jmφ), of shape (m, port and row, column)."""
        return fft.ifft(tables.reshape(-1, *tables.shape[2:]).swapaxes(0, 1), axis=0) * self._weights

    def coefficients(self, tables: Array) -> Array:
        rings, found = self._rings(tables), np.zeros((self.basis.size, tables.shape[-1]), dtype=complex)
        for own in self._orders:
            found[own.waves] = own.solved(rings[own.m])
        return found

    def radiate(self, coefficients: Array) -> tuple[Array, Array]:
        return wave_patterns(self.basis, coefficients)

    def outline(self, table: Array) -> Array:
        powers = np.bincount(self.basis.modes[2], np.abs(self.coefficients(table[..., None])[:, 0]) ** 2)
        degree = np.searchsorted(np.cumsum(powers), _MOST_POWER * powers.sum())
        return min((degree + 0.5) / self.grid.k, self.basis.radius) * OUTLINE_DIRECTIONS
