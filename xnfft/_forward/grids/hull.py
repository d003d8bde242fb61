"""A body of revolution round the antenna, whose fields on a ring grid split into one small block for each order.

Dipoles on the hull radiate everything that the antenna's sources can. They go round the axis as exp(jmφ), and so do
their far field and their samples. That gives both the modes of the samples, and the way from a far field to them.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg
from scipy.spatial import ConvexHull

from xnfft._forward.geometry.directions import band_limit
from xnfft._forward.grids.ring_grid import RingGrid, turned
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.fast.sharing import in_order
from xnfft._util.blas import serial_blas
from xnfft._util.resources import thread_count
from xnfft._util.types import Array

# In radians of phase: the step along the hull's profile, and its distance from the sources.
_STEP, _MARGIN = 2.0, 0.3
_FEWEST_STEPS = 16
# Relative to the strongest: far fields that are left out, and modes of the samples.
_WEAKEST_FIELD = 1e-5
_WEAKEST_MODE = 3e-6
_DIGITS = 3
_KINDS = 4


@dataclass(frozen=True)
class Directions:
    """A θφ grid that holds the far fields of the hull, and has no direction on a plane of the axes."""

    rings: int
    meridians: int

    @property
    def theta(self) -> Array:
        return np.pi * (np.arange(self.rings) + 0.5) / self.rings

    @property
    def phi(self) -> Array:
        return 2 * np.pi * (np.arange(self.meridians) + 0.5) / self.meridians

    @property
    def _half_step(self) -> Array:
        return np.exp(1j * np.pi * fft.fftfreq(self.meridians)).astype(np.complex64)[:, None, None]

    def to_hands(self, fields: Array) -> Array:
        """From far fields, flat in (φ, component, θ), to F_θ ± j·F_φ at φ = 0, of shape (hand, order, θ, column)."""
        orders = fft.fft(fields.reshape(self.meridians, 2, self.rings, -1), axis=0, norm="forward")
        polar, azimuthal = orders[:, 0] / self._half_step, orders[:, 1] * (1j / self._half_step)
        return np.stack([polar + azimuthal, polar - azimuthal])

    def from_hands(self, hands: Array) -> Array:
        """The inverse of ``to_hands``, which is also its adjoint times half the meridians."""
        factor = self._half_step / 2
        orders = np.stack([(hands[0] + hands[1]) * factor, (hands[1] - hands[0]) * (1j * factor)], axis=1)
        return fft.ifft(orders, axis=0, norm="forward", overwrite_x=True).reshape(-1, hands.shape[3])


@dataclass(frozen=True, eq=False)
class Hull:
    """Points and unit tangents along the profile, in the xz plane, and the area that each stands for."""

    points: Array
    tangents: Array
    areas: Array
    directions: Directions

    @classmethod
    def around(cls, sources: Array, k: float) -> "Hull":
        """From the local coordinates of points that outline the sources."""
        radii, margin = np.hypot(sources[:, 0], sources[:, 1]), min(_MARGIN / k, np.ptp(sources) / _FEWEST_STEPS)
        outer = np.concatenate([radii + margin + 1j * (sources[:, 2] + side * margin) for side in (-1, 1)])
        cloud = np.concatenate([outer, 1j * np.array([outer.imag.min(), outer.imag.max()])])
        corners = cloud[ConvexHull(np.column_stack([cloud.real, cloud.imag])).vertices]
        corners = np.roll(corners, -np.argmin(np.where(corners.real == 0, corners.imag, np.inf)))
        lengths = np.r_[0, np.cumsum(np.abs(np.diff(corners)))]
        count = max(_FEWEST_STEPS, int(np.ceil(k * lengths[-1] / _STEP)))
        along = lengths[-1] * (np.arange(count) + 0.5) / count
        places, tangents = (
            np.interp(along, lengths, corners),
            np.sign(np.diff(corners))[np.searchsorted(lengths, along) - 1],
        )
        degree, order = (band_limit(k * reach, _DIGITS) for reach in (np.abs(corners).max(), corners.real.max()))
        directions = Directions(2 * (degree // 2 + 1), 4 * fft.next_fast_len(order // 2 + 1))
        points, tangents = (np.column_stack([own.real, 0 * own.real, own.imag]) for own in (places, tangents))
        return cls(points, tangents, places.real / places.real.sum(), directions)

    def entries(self, grid: RingGrid) -> int:
        """The size of the table from which the blocks are made."""
        return grid.probes.count * _KINDS * len(self.points) * self.directions.meridians

    def holds(self, points: Array) -> bool:
        """Whether any of these points, in local coordinates, lies inside."""
        meridional = np.column_stack([np.hypot(points[:, 0], points[:, 1]), points[:, 2]])
        outward = self.tangents[:, [2, 0]] * (1, -1)
        heights = meridional @ outward.T - np.sum(self.points[:, ::2] * outward, axis=1)
        return bool((heights.max(axis=1) <= 0).any())

    def dipoles(self) -> DipoleSet:
        """In the order (meridian, kind, point), scaled like an antenna's unknowns and for a plain sum over φ."""
        count = self.directions.meridians
        vectors = np.stack([self.tangents, np.broadcast_to([0.0, 1.0, 0.0], self.tangents.shape)])
        vectors = vectors * np.sqrt(self.areas / _KINDS)[:, None] / count
        kinds = np.concatenate([vectors, 0 * vectors]), np.concatenate([0 * vectors, vectors])
        angles = np.repeat(2 * np.pi * np.arange(count) / count, _KINDS * len(self.points))
        shape = count, _KINDS, *self.points.shape
        return DipoleSet.single(
            *(turned(np.broadcast_to(v, shape).reshape(-1, 3), angles) for v in (self.points, *kinds))
        )


class Order(NamedTuple):
    """The hull's fields of one order and one hand of circular polarization, as a column for each unit source.

    ``near`` is read in the first slots, and ``far`` is F_θ + j·hand·F_φ at φ = 0. The ``rows`` of the far field
    determine it, and ``transfer`` turns them into ``near``.
    """

    order: int
    hand: int
    near: Array
    far: Array
    rows: Array
    transfer: Array


def orders_of(hull: Hull, grid: RingGrid, k: float) -> list[Order]:
    meridians = hull.directions.meridians
    near = hull.dipoles().matrix(grid.probes, k).reshape(grid.probes.count, meridians, 2, -1)
    near = fft.ifft(near, axis=1, norm="forward", overwrite_x=True, workers=thread_count())
    radiation = _Radiation(hull, k)
    floor = _WEAKEST_FIELD**2 * np.sum(np.abs(radiation.far(1, 1)) ** 2, axis=1).max()
    mirrored = np.repeat([1, -1], len(hull.points))

    def pair(order_and_hand: tuple[int, int]) -> list[Order]:
        """The mirror image of a field has the opposite order and hand."""
        order, hand = order_and_hand
        far = radiation.far(order, hand)
        gram = far @ far.conj().T
        if gram.diagonal().real.max() <= floor:
            return []
        # The pivots of a Cholesky factor are the directions that determine the far field.
        factor, pivots, rank, _ = linalg.lapack.zpstrf(gram, tol=floor, lower=True)
        rows, factor = pivots[:rank] - 1, np.tril(factor[:, :rank])
        inverse = linalg.lapack.ztrtri(factor[:rank], lower=True)[0]
        sources, found = (inverse @ far[rows]).conj().T / np.sqrt(2), []
        for side, signs in [(1, 1), (-1, mirrored)][: 1 + (order > 0)]:
            electric, magnetic = near[:, side * order].swapaxes(0, 1)
            fields = (signs * (electric + 1j * side * hand * magnetic)) @ sources
            found.append(Order(side * order, side * hand, fields, factor[np.argsort(pivots)], rows, fields @ inverse))
        return found

    with serial_blas():
        return [own for both in in_order(pair, list(product(range(meridians // 2), (1, -1)))) for own in both]


class _Radiation:
    """The far fields of the hull's rings of dipoles, from the Bessel functions of a ring of point sources."""

    def __init__(self, hull: Hull, k: float) -> None:
        theta, count = hull.directions.theta[:, None], hull.directions.meridians
        (radii, _, heights), self._tangents = k * hull.points.T, hull.tangents.T
        self._cos, self._sin = np.cos(theta), np.sin(theta)
        around = np.cos(2 * np.pi * np.arange(count) / count)[:, None, None]
        self._rings = fft.ifft(np.exp(1j * around * self._sin * radii), axis=0)
        self._factors = np.exp(1j * self._cos * heights) * np.sqrt(2 * hull.areas / _KINDS)

    def far(self, order: int, hand: int) -> Array:
        """Of electric dipoles along the profile and round the axis, with magnetic ones that make them circular."""
        before, ring, after = (self._rings[order + step] * self._factors for step in (-1, 0, 1))
        cosine, sine, (outward, _, upward) = (after + before) / 2, (after - before) / 2j, self._tangents
        along = outward * (self._cos * cosine + 1j * hand * sine) - upward * self._sin * ring
        return np.hstack([along, 1j * hand * cosine - self._cos * sine])


class Modes(NamedTuple):
    """Of the orders that the slots cannot tell apart, were no sample missing: the left singular vectors and values.

    ``far`` has the far field of a unit amplitude of each, for each of these orders.
    """

    vectors: Array
    s: Array
    far: list[tuple[Order, Array]]


def modes_of(orders: list[Order], grid: RingGrid) -> list[Modes]:
    weights = np.sqrt(grid.slots * grid.usual)[:, None]
    floor = _WEAKEST_MODE * max(np.linalg.norm(weights * own.near, axis=0).max() for own in orders)

    def decomposed(alias: int) -> Modes:
        alike = [own for own in orders if own.order % grid.slots == alias]
        fields = np.hstack([weights[:, :0], *(own.near for own in alike)])
        weighted = weights * fields
        squares, v = np.linalg.eigh(weighted.conj().T @ weighted)
        s = np.sqrt(squares[squares > floor**2])
        sources = v[:, squares > floor**2] / s
        pieces = np.split(sources, np.cumsum([own.rows.size for own in alike]))
        return Modes(fields @ sources, s, [(own, own.far @ piece) for own, piece in zip(alike, pieces, strict=False)])

    with serial_blas():
        return list(in_order(decomposed, range(grid.slots)))
