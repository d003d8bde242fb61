"""Recognising a scan whose probe goes round a coordinate axis in equal steps, as on spheres and cylinders."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.spatial import ConvexHull, QhullError

from xnfft._forward.grids.scan import Scan, axes_about, means, members, placed, repeated, split, split_by_orientation
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._util.types import Array

_FEWEST_SLOTS = 8
# Each slot with a missing or an extra sample adds to the cost of every product.
_MOST_ODD_SLOTS = 1500
_MOST_ODD_SHARE = 0.15
_MOST_TESTED = 40_000
# Seen from the antenna: rings that coincide, in radians, and a gap between rings, in usual steps.
_SAME_ANGLE, _WIDE_STEP = 1e-3, 2.5


@dataclass(frozen=True, eq=False)
class RingGrid:
    """A ring is one probe, turned about the axis to each of ``slots`` angles.

    Attributes
    ----------
    axes, origin
        The coordinate axes that count as x, y and z, and the point on z that ``local`` coordinates start from.
    places, probes
        The position and the receivers of each ring's first slot, in local coordinates.
    ring, slot, signs
        For each sample. A probe that is turned over, as at negative θ, has the sign −1.
    """

    axes: Array
    origin: Array
    slots: int
    places: Array
    probes: DipoleSet
    ring: Array
    slot: Array
    signs: Array

    def local(self, points: Array) -> Array:
        return (points - self.origin)[..., self.axes]

    def receivers(self, samples: Array) -> DipoleSet:
        """Those that these samples have on the grid."""
        copies, turns = repeated(self.probes, self.ring[samples], self.signs[samples]), self.slot[samples] / self.slots
        back = np.argsort(self.axes)
        copies = _each_vector(copies, lambda vectors: turned(vectors, 2 * np.pi * turns[copies.owner])[:, back])
        return replace(copies, positions=copies.positions + self.origin)

    def rim(self) -> Array:
        """Which samples may border on a gap: those beside an empty slot, and rings with no neighbour on one side."""
        radii, heights = np.hypot(*self.places.T[:2]), self.places[:, 2]
        angles = np.arctan2(radii, heights)
        order = np.argsort(angles)
        steps = np.diff(np.r_[-np.inf, angles[order], np.inf])
        apart = steps[1:-1][steps[1:-1] > _SAME_ANGLE]
        wide = steps > _WIDE_STEP * (np.median(apart) if apart.size else np.inf)
        # The even steps of a cylinder look wide about its middle.
        rises = np.abs(np.diff(heights[order]))
        if apart.size and np.ptp(radii) < _SAME_ANGLE * radii.max():
            wide[1:-1] &= rises > _WIDE_STEP * np.median(rises[steps[1:-1] > _SAME_ANGLE])
        wide = np.flatnonzero(wide)
        edges = angles[order[np.clip(np.r_[0, wide - 1, wide, order.size], 0, order.size - 1)]]
        ends = (np.abs(angles[:, None] - edges) <= _SAME_ANGLE).any(axis=1)
        taken = (self.counts > 0)[:, order]
        inner = minimum_filter(taken, size=(3, 5), mode=("wrap", "nearest"))[:, np.argsort(order)]
        return ends[self.ring] | ~inner[self.slot, self.ring]

    @cached_property
    def counts(self) -> Array:
        """The number of samples in each slot, of shape (slot, ring)."""
        shape = self.slots, self.probes.count
        return np.bincount(self.slot * shape[1] + self.ring, minlength=np.prod(shape)).reshape(shape)

    @cached_property
    def usual(self) -> Array:
        """The number of samples that most of a ring's slots have, and at least one."""
        return np.maximum(np.sort(self.counts, axis=0)[self.slots // 2], 1)


def find_rings(scan: Scan, antenna: Array, k: float) -> RingGrid | None:
    """The grid, if the scan is one to within what matters for sources at the points ``antenna``."""
    for axis in (2, 0, 1):
        axes = axes_about(axis)
        center = _center(scan, axes)
        if center is not None and (grid := _rings_about(scan, axes, center, antenna, k)) is not None:
            return grid
    return None


def _center(scan: Scan, axes: Array) -> complex | None:
    """Where the axis crosses the xy plane: the middle of the widest ring."""
    points = scan.positions[:, axes]
    widest = np.argmax(np.sum((points[:, :2] - points[:, :2].mean(axis=0)) ** 2, axis=1))
    level = (np.abs(points[:, 2] - points[widest, 2]) < scan.tolerance) & (scan.channels == scan.channels[widest])
    try:
        rim = points[level, :2][ConvexHull(points[level, :2]).vertices]
    except QhullError:
        return None
    offset = rim.mean(axis=0)
    terms = np.column_stack([2 * (rim - offset), np.ones(len(rim))])
    center = offset + np.linalg.lstsq(terms, np.sum((rim - offset) ** 2, axis=1))[0][:2]
    circular = len(rim) >= _FEWEST_SLOTS // 2 and np.ptp(np.linalg.norm(rim - center, axis=1)) < 2 * scan.tolerance
    return complex(*center) if circular else None


def turned(vectors: Array, angles: Array) -> Array:
    """About z. The vectors may be complex."""
    (x, y, z), cos, sin = vectors.T, np.cos(angles), np.sin(angles)
    return np.column_stack([cos * x - sin * y, sin * x + cos * y, z])


def _each_vector(dipoles: DipoleSet, change: Callable[[Array], Array]) -> DipoleSet:
    positions, electric, magnetic = map(change, (dipoles.positions, dipoles.electric, dipoles.magnetic))
    return replace(dipoles, positions=positions, electric=electric, magnetic=magnetic)


def _azimuths(points: Array, polarizations: Array, tolerance: float) -> Array:
    """How far each probe is turned. Near the axis its polarization tells that better than its position."""
    lateral, pointing = (vectors[:, 0] + 1j * vectors[:, 1] for vectors in (points, polarizations))
    # The polarization of a θφ grid lies along the radius or across it.
    lead = np.angle((pointing * lateral.conj()) ** 4) / 4
    agrees = (np.abs(pointing) > 0.5) & (np.abs(lead * lateral) < tolerance)
    return np.where(np.abs(lateral) < tolerance, np.angle(pointing), np.angle(lateral) + agrees * lead)


def _slot_count(labels: Array, angles: Array, same: float) -> int:
    steps = np.diff(np.sort(4 * np.pi * labels + angles))
    steps = steps[(steps > same) & (steps < 2 * np.pi / _FEWEST_SLOTS + same)]
    if not steps.size:
        return 0
    usual = np.sort(steps)[steps.size // 2]
    return round(2 * np.pi / steps[np.abs(steps - usual) < usual / 3].mean())


def _rings_about(scan: Scan, axes: Array, center: complex, antenna: Array, k: float) -> RingGrid | None:
    origin = np.empty(3)
    origin[axes] = center.real, center.imag, (antenna[:, axes[2]].min() + antenna[:, axes[2]].max()) / 2
    points, polarizations = (scan.positions - origin)[:, axes], scan.polarizations[:, axes]
    angles = _azimuths(points, polarizations, scan.tolerance)
    radii, ring = np.hypot(points[:, 0], points[:, 1]), scan.channels
    # Rings that are crowded along one coordinate lie apart along the other.
    for values in (points[:, 2], radii, points[:, 2]):
        ring = split(ring, values, scan.tolerance)
    boresights = None if scan.boresights is None else turned(scan.boresights[:, axes], -angles)
    ring = split_by_orientation(ring, turned(polarizations, -angles), boresights)
    if (slots := _slot_count(ring, angles, scan.tolerance / radii.max())) < _FEWEST_SLOTS:
        return None
    # At a pole, two polarizations are one probe, but their slots need not be the same.
    within = np.exp(1j * slots * angles)
    ring = split(split(ring, within.real, 0.5), within.imag, 0.5)
    if (ring.max() + 1) * slots > (1 + _MOST_ODD_SHARE) * ring.size:
        return None
    first = np.angle(means(ring, within.real) + 1j * means(ring, within.imag)) / slots
    slot = np.rint((angles - first[ring]) * slots / (2 * np.pi)).astype(int) % slots

    turns, chosen = 2 * np.pi * slot / slots, members(ring)
    places = np.column_stack([means(ring, values) for values in turned(points, -turns).T])
    pointing = turned(polarizations, -turns)
    signs = np.sign(np.sum(pointing * pointing[chosen][ring], axis=1))
    probes = scan.probes(chosen)
    probes = _each_vector(probes, lambda vectors: turned(vectors[:, axes], -turns[chosen][probes.owner]))
    grid = RingGrid(axes, origin, slots, places, placed(probes, places), ring, slot, signs)
    if np.count_nonzero(grid.counts != grid.usual) > min(_MOST_ODD_SLOTS, _MOST_ODD_SHARE * ring.size):
        return None

    tested = np.random.default_rng(0).choice(ring.size, min(ring.size, _MOST_TESTED), replace=False)
    regular = origin + turned(places[ring[tested]], turns[tested])[:, np.argsort(axes)]
    return grid if scan.lies_on(tested, regular, placed(grid.receivers(tested), -regular), antenna, k) else None
