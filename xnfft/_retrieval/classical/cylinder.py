"""Cylindrical waves."""

from itertools import product

import numpy as np
from scipy import fft
from scipy.special import hankel2

from xnfft._forward.geometry.coverage import BlindCones, joined_cones
from xnfft._forward.geometry.directions import band_limit, sphere_quadrature, spherical_frame
from xnfft._forward.operators.wave_set import WaveSet, check_degree, waves_of_pattern
from xnfft._forward.operators.wave_sums import blocks_of
from xnfft._forward.probes.model import Elements
from xnfft._retrieval.classical.expansion import Expansion, alias_cones, extent, orders_in, wave_patterns
from xnfft._retrieval.classical.grid import Grid
from xnfft._util.types import Array

_DIGITS = 3
# A wave that is this much stronger at the probe than far away adds nothing to the pattern.
_LARGEST_GROWTH = 1e8
# The orders up to which this share of the power lies give the antenna's radius.
_MOST_POWER = 0.99


class CylindricalWaves(Expansion):
    """The pattern of the cylindrical waves, stored as spherical ones about the middle of the scan.

    Notes
    -----
    With Λ = k·sin θ and h = k·cos θ, the waves E_z or ηH_z = Σ_m ∫ (A or B)·H_m⁽²⁾(Λρ)·exp(jmφ − jhz) dh have the
    far field (F_θ, F_φ) = 2/sin θ · Σ_m j^(m+1)·(−A, B)·exp(jmφ). The ports' readings of the two kinds give A and B.
    """

    basis: WaveSet

    def __init__(self, grid: Grid, table: Array) -> None:
        self.grid, k, radius = grid, grid.k, grid.surface.radius
        highest, self.aliased = orders_in(table)
        reach = float(np.hypot(radius, np.ptp(grid.u) / 2))
        check_degree(degree := band_limit(k * reach, _DIGITS))
        self.basis = WaveSet(np.zeros(3), reach, degree)
        self._orders = np.arange(-min(highest, degree), min(highest, degree) + 1)
        self._theta, self._phi, self._weights = sphere_quadrature(degree + 2)
        heights = k * np.cos(self._theta)
        # Towards the axis, which no ray through the scan comes near, the order 0 would grow without bound.
        fade = np.sin(np.pi / 2 * np.minimum(np.sin(self._theta) * np.hypot(1, np.ptp(grid.u) / radius), 1)) ** 2
        fade *= np.abs(heights) * grid.steps[0] <= np.pi
        self._along = np.exp(1j * np.outer(heights, grid.u)) * (fade * grid.steps[0] / (2 * np.pi))[:, None]
        response = np.stack([self._response(probe) for probe in grid.probes], axis=-2)
        factors = 2j * 1j ** (self._orders % 4) * np.exp(-1j * self._orders * grid.v[0]) / np.sin(self._theta)[:, None]
        self._inverse = factors[..., None, None] * np.array([[-1], [1]]) * np.linalg.pinv(response)

        nyquist = np.abs(2 * fft.fftfreq(grid.u.size))[:, None]
        orders = np.abs(fft.fftfreq(grid.v.size, 1 / grid.v.size))
        outer = (nyquist > k * grid.steps[0] / np.pi) | (orders > min(highest, orders.max() - 1) + 0.5)
        self.residual, self.share = fft.ifft2(fft.fft2(table) * outer), float(outer.mean())

    def _response(self, probe: Elements) -> Array:
        """What a probe at φ = 0 and z = 0 reads of the two kinds of wave, of shape (θ, order, kind)."""
        grid, m = self.grid, self._orders
        frame = grid.surface.frames(np.zeros(()), np.zeros(()))
        sine, cosine = np.sin(self._theta)[:, None], np.cos(self._theta)[:, None]
        response = np.zeros((self._theta.size, m.size, 2), dtype=complex)
        for offset, electric, magnetic in zip(*(vectors @ frame for vectors in probe[:3]), strict=True):
            place = grid.surface.radius + offset[0] + 1j * offset[1]
            x, turn = grid.k * sine * abs(place), place / abs(place)
            value, slope = _hankel(m, x)
            axes = np.array([(turn.real, turn.imag, 0), (-turn.imag, turn.real, 0), (0, 0, 1)])
            # The ρ, φ and z components of E and ηH of the wave with an E_z. The other kind is its dual.
            e = np.stack([-1j * cosine / sine * slope, cosine / sine * m / x * value, value], axis=-1)
            h = np.stack([-m / (x * sine) * value, -1j / sine * slope, 0 * value], axis=-1)
            electric, magnetic = axes @ electric, axes @ magnetic
            phases = turn**m * np.exp(-1j * grid.k * cosine * offset[2])
            response += phases[..., None] * np.stack(
                [e @ electric + h @ magnetic, e @ magnetic - h @ electric], axis=-1
            )
        # An element that is nearer to the axis has lost a wave that the others still read.
        return np.nan_to_num(np.where(np.isnan(response).any(axis=-1, keepdims=True), 0, response))

    def _by_order(self, tables: Array) -> Array:
        """F_θ and F_φ, of shape (θ, order, 2, column)."""
        orders = fft.fft(tables, axis=2, norm="forward")[:, :, self._orders]
        return self._inverse @ np.tensordot(self._along, orders, (1, 1)).swapaxes(1, 2)

    def coefficients(self, tables: Array) -> Array:
        tangents, found = np.stack(spherical_frame(self._theta[:, None], self._phi)[1:], axis=-1), []
        for block in blocks_of(tables.shape[-1], tangents.size, 2**24):
            orders = self._by_order(tables[..., block])
            spectrum = np.zeros((self._theta.size, self._phi.size, *orders.shape[2:]), dtype=complex)
            spectrum[:, self._orders] = orders
            fields = tangents @ fft.ifft(spectrum, axis=1, norm="forward", overwrite_x=True)
            found.append(waves_of_pattern(fields, self.basis.degree, self._theta, self._weights))
        return np.hstack(found)

    def radiate(self, coefficients: Array) -> tuple[Array, Array]:
        return wave_patterns(self.basis, coefficients)

    def outline(self, table: Array) -> Array:
        """The orders give the radius, and the field that is traced back to the axis gives the ends."""
        grid = self.grid
        orders = self._by_order(table[..., None])[..., 0] * self._weights[:, None, None]
        powers = np.bincount(np.abs(self._orders), np.sum(np.abs(orders) ** 2, axis=(0, 2)))
        radius = (np.searchsorted(np.cumsum(powers), _MOST_POWER * powers.sum()) + 0.5) / grid.k
        traced = np.tensordot(np.exp(-1j * grid.k * np.outer(grid.u, np.cos(self._theta))), orders, 1)
        ends = extent(grid.u, np.sum(np.abs(traced) ** 2, axis=(1, 2)))
        rim = min(radius, 0.9 * grid.surface.radius) * np.exp(0.25j * np.pi * np.arange(8))
        return np.array([(point.real, point.imag, end) for point, end in product(rim, ends)])

    def blind(self, outline: Array) -> BlindCones:
        """The open ends count however narrow they are, since the pattern is faded out there."""
        grid = self.grid
        across = grid.surface.radius + np.hypot(outline[:, 0], outline[:, 1])
        ends = [np.arctan2(across, gap).max() for gap in (grid.u[-1] - outline[:, 2], outline[:, 2] - grid.u[0])]
        return joined_cones(BlindCones(np.outer((1, -1), (0, 0, 1)), np.array(ends)), alias_cones(grid, 0, 2, outline))


def _hankel(orders: Array, x: Array) -> tuple[Array, Array]:
    """H_m⁽²⁾ and its derivative, of shape (x, order), by upward recurrence. NaN where it has grown too large."""
    values = [hankel2(0, x), hankel2(1, x)]
    for order in range(1, orders.max() + 1):
        following = 2 * order / x * values[-1] - values[-2]
        values.append(np.where(np.abs(following) < _LARGEST_GROWTH, following, np.nan))
    table, sizes = np.hstack(values), np.abs(orders)
    signs = np.where(orders < 0, (-1.0) ** sizes, 1)
    return signs * table[:, sizes], signs * (sizes / x * table[:, sizes] - table[:, sizes + 1])
