"""The main beam of a far field, and the lobes around it. Angles are in degrees."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from xnfft._forward.geometry.directions import angles_of, spherical_frame, tangents_of
from xnfft._results.analysis.cuts import DIP, SIGMAS, cut_angles, half_power_edges
from xnfft._results.analysis.interpolation import SAME_ANGLE
from xnfft._results.analysis.sky import Sky, highest, intensity_of
from xnfft._results.fields.far_field import climb
from xnfft._util.types import Array
from xnfft._util.units import wavenumber

_RAYS = 16
_PHASE_CENTER_LEVEL = 0.1
_PHASE_CENTER_REACH = 60.0
# Nodes miss the top of a lobe by up to this factor, so lower ones need a closer look too.
_SCALLOP = 0.6
_MOST_CANDIDATES = 16
_BESIDE = 1e-5


def unit_vector(theta: Array | float, phi: Array | float) -> Array:
    return spherical_frame(np.radians(theta), np.radians(phi))[0]


def degrees_of(vectors: Array) -> tuple[Array, Array]:
    theta, phi = angles_of(vectors)
    return np.degrees(theta), np.degrees(phi)


def _along(start: Array, tangents: Array, angles: Array) -> Array:
    """Unit vectors of shape (tangent, angle, 3) on great circles."""
    turned = np.radians(angles)[:, None]
    return np.cos(turned) * start + np.sin(turned) * tangents[:, None]


def _rays(start: Array, count: int) -> Array:
    turns = np.arange(count)[:, None] * 2 * np.pi / count
    first, second = tangents_of(start)
    return np.cos(turns) * first + np.sin(turns) * second


def _summits(sky: Sky, nodes: Array) -> tuple[Array, Array]:
    """The maxima within the valid region near some flat indices of the grid, and their intensities."""
    rows, columns = np.divmod(nodes, sky.phi.size)
    # Only a θ or φ component depends on the side from which a pole is approached.
    theta = sky.theta[rows].clip(_BESIDE, 180 - _BESIDE) if sky.measured in ("theta", "phi") else sky.theta[rows]
    starts = unit_vector(theta, np.where(theta % 180 == 0, 0, sky.phi[columns]))
    return climb(lambda *at: sky.trusted(*np.degrees(at)), starts, np.radians(sky.step))


def _top_of(sky: Sky, summit: Array) -> Array | None:
    """The top of a summit's lobe, which may lie beyond the valid region. None if the grid ends there."""
    ring = degrees_of(_along(summit, _rays(summit, 8), sky.step * np.array([0.25, 0.5])))
    if not np.isfinite(sky.intensity(*ring)).all():
        return None
    if sky.valid(*ring).all():
        return summit
    return climb(lambda *at: sky.intensity(*np.degrees(at)), summit[None], np.radians(sky.step))[0][0]


def _is_top(sky: Sky, summit: Array) -> bool:
    """Whether a summit is a lobe's own top, and not just where the valid region or the grid ends."""
    return (top := _top_of(sky, summit)) is not None and bool(sky.valid(*degrees_of(top[None]))[0])


def _poles(theta: Array) -> Array:
    return np.flatnonzero(np.abs(theta - 90) > 90 - SAME_ANGLE)


def _local_maxima(sky: Sky) -> Array:
    """Flat indices of the grid, highest first. Equal levels keep the grid's order."""
    levels = np.nan_to_num(sky.trusted_nodes, nan=-1.0)
    around = ndimage.maximum_filter(levels, size=3, mode=("nearest", "wrap"))
    are_tops = (levels >= around * (1 - 1e-9)) & (levels > 0)
    # A pole is one direction, however many nodes stand for it.
    for row in _poles(sky.theta):
        are_tops[row] &= np.cumsum(are_tops[row]) == 1
    tops = np.flatnonzero(are_tops)
    return tops[np.argsort(-np.round(np.log(levels.flat[tops] / levels.max()), 8), kind="stable")]


@dataclass(frozen=True)
class Beam:
    """``located`` is false if cuts show the beam about a pole, but none need pass through its very top."""

    sky: Sky
    direction: Array
    intensity: float
    located: bool

    @cached_property
    def polar(self) -> bool:
        """Whether the beam points along the z axis, to within 1 dB."""
        theta, phi = degrees_of(self.direction)
        path = self.sky.intensity(np.linspace(theta, 180.0 * (theta > 90), 9), np.full(9, phi))
        return bool(abs(theta - 90) > 45 and np.all(path >= DIP * self.intensity))

    @property
    def valid(self) -> bool:
        return bool(self.sky.valid(*degrees_of(self.direction[None]))[0])

    @property
    def plane_phi(self) -> float:
        return 0.0 if self.polar else float(degrees_of(self.direction)[1])

    @cached_property
    def hemisphere(self) -> Array:
        """Which nodes of the grid are valid and lie in the half space about the beam."""
        ahead = unit_vector(self.sky.theta[:, None], self.sky.phi) @ self.direction > 0
        return ahead & np.isfinite(self.sky.trusted_nodes)

    @cached_property
    def planes(self) -> tuple[Array, Array]:
        """Where two great circles cross, and their tangents there.

        One holds the z axis and the other lies across it; about a pole, they are at φ = 0° and 90°.
        """
        start = np.array([0.0, 0.0, np.sign(self.direction[2])]) if self.polar else self.direction
        return start, np.eye(3)[:2] if self.polar else np.stack(tangents_of(start))

    @cached_property
    def half_power_points(self) -> Array:
        """For each plane, the angles along it of the lobe's top and of its two edges."""
        angles, points = cut_angles(self.sky), []
        # A θ or φ component has no one value at a pole, so each plane starts just beside it.
        for levels in self.sky.trusted(*degrees_of(_along(*self.planes, np.maximum(angles, _BESIDE)))):
            # The top of this lobe, which a cut through the pole meets a little to one side.
            offsets = np.arange(levels.size) - levels.size // 2
            lobe = ndimage.label(levels[offsets] >= DIP * levels[0])[0]
            top = offsets[np.argmax(np.where(lobe == lobe[levels.size // 2], np.nan_to_num(levels[offsets]), 0))]
            in_beam = np.isfinite(levels[0]) and levels[top] >= self.intensity / 2
            edges = half_power_edges(np.roll(levels, -top)) if in_beam else (np.nan, np.nan)
            points.append(top * angles[1] + np.array([0, *edges]))
        return np.array(points)

    def widths(self) -> Array:
        return self.half_power_points[:, 2] - self.half_power_points[:, 1]

    @cached_property
    def other_lobes(self) -> tuple[Array, Array]:
        """The directions and intensities of the highest lobes beside the beam."""
        sky = self.sky
        levels, tops, lobes = np.nan_to_num(sky.trusted_nodes), _local_maxima(sky), list[int]()
        nearness = unit_vector(sky.theta[:, None], sky.phi) @ self.direction
        main = int(np.argmax(np.where(levels >= min(self.intensity, levels.max()) / 2, nearness, -2)))
        while tops.size and len(lobes) < _MOST_CANDIDATES:
            top = tops[0]
            if lobes and levels.flat[top] < _SCALLOP * levels.flat[lobes[0]]:
                break
            regions = _regions(levels >= DIP * min(levels.flat[top], levels.flat[main]), sky.theta).reshape(-1)
            if regions[top] != regions[main]:
                lobes.append(top)
            tops = tops[regions[tops] != regions[top]]
        if not lobes or not _is_top(sky, self.direction):
            return np.empty((0, 3)), np.empty(0)
        return _summits(sky, np.array(lobes))

    def sidelobe(self) -> tuple[Array, float]:
        """The direction and intensity of the highest other lobe; NaN if there is none, or its top is not seen."""
        directions, heights = self.other_lobes
        if heights.size and _is_top(self.sky, directions[heights.argmax()]):
            return directions[heights.argmax()], heights.max()
        return np.full(3, np.nan), np.nan

    @cached_property
    def phase_front(self) -> "PhaseFront | None":
        """The phase over the top of the beam. None if too little of that is known."""
        sky = self.sky
        start = self.direction if self.located else np.array([0.0, 0.0, np.sign(self.direction[2])])
        angles = np.arange(0, _PHASE_CENTER_REACH, sky.step / 4)
        directions = _along(start, _rays(start, _RAYS), angles)
        theta, phi = degrees_of(directions)
        vectors = np.einsum("t...,t...a->...a", sky.field(theta, phi), spherical_frame(*angles_of(directions))[1:])
        signal = vectors @ vectors[0, 0].conj()
        inside = sky.valid(theta, phi) & (np.abs(signal) ** 2 >= _PHASE_CENTER_LEVEL * np.abs(signal[0, 0]) ** 2)
        inside = np.logical_and.accumulate(inside, axis=1)
        weights = (np.abs(signal) * np.sqrt(np.sin(np.radians(angles + angles[1] / 2))))[inside]
        phase = np.unwrap(np.angle(np.where(inside, signal, 0)), axis=1)[inside]
        front = PhaseFront(directions[inside], weights, phase, vectors[0, 0], wavenumber(sky.frequency))
        # A ray that ends on an unresolved phase, high on the beam, would leave only its very top to go by.
        if np.sum(inside.sum(axis=1) > 4) < 4 or np.linalg.cond(front.design) > 1e9:
            return None
        return front


@dataclass(frozen=True)
class PhaseFront:
    """The unwrapped phase, in radians, of the component along a Cartesian ``polarization``."""

    directions: Array
    weights: Array
    phase: Array
    polarization: Array
    k: float

    @property
    def design(self) -> Array:
        return self.weights[:, None] * np.column_stack([self.directions, np.ones(self.phase.size)])

    def center(self, changes: Array | float = 0.0) -> tuple[Array, Array]:
        """The point from which the phase is flattest, and the root-mean-square phase that is left, in degrees.

        Both have a last axis with an entry for each column of changes to the phase.
        """
        target = self.weights[:, None] * (self.phase[:, None] + changes)
        fit = np.linalg.lstsq(self.design, target, rcond=1e-9)[0]
        left = np.linalg.norm(self.design @ fit - target, axis=0) / np.linalg.norm(self.weights)
        return fit[:3] / self.k, np.degrees(left)


def _regions(mask: Array, theta: Array) -> Array:
    """Labels of the connected parts of a mask over (θ, φ), joined across φ = 0 and the poles."""
    labels = ndimage.label(mask, np.ones((3, 3)))[0]
    for row in np.flatnonzero(mask[:, 0] & mask[:, -1]):
        if labels[row, 0] != labels[row, -1]:
            labels[labels == labels[row, -1]] = labels[row, 0]
    for row in _poles(theta):
        labels[np.isin(labels, labels[row, mask[row]])] = labels[row].max()
    return labels


def outside_level(sky: Sky) -> tuple[float, float, float]:
    """The highest intensity outside the valid region relative to that within, and its θ and φ."""
    levels = np.where(np.isnan(sky.trusted_nodes), np.nan_to_num(intensity_of(sky.nodes)), 0)
    row, column = np.unravel_index(levels.argmax(), levels.shape)
    return float(levels.max() / highest(sky.trusted_nodes)), float(sky.theta[row]), float(sky.phi[column])


def peaks_in_hole(sky: Sky) -> bool:
    """Whether the highest node lies beside a pole that the grid leaves out."""
    theta = sky.theta[np.nan_to_num(sky.trusted_nodes).max(axis=1).argmax()]
    is_last = theta == (sky.theta[0] if theta < 90 else sky.theta[-1])
    is_seen = np.isfinite(sky.trusted_nodes).any()
    return bool(is_seen and is_last and SAME_ANGLE < 90 - abs(theta - 90) <= sky.axes[0].step)


def outshone(sky: Sky, peak: Array, height: float, theta: Array, phi: Array, intensity: Array) -> bool:
    """Whether a peak is below the intensity in some other directions, so that it is not the main beam.

    A fit is free to radiate away from an open scan. So what lies behind the peak must exceed its own error too.
    """
    higher = DIP * intensity > height
    theta, phi, amplitude = theta[higher], phi[higher], np.sqrt(intensity[higher])
    if not higher.any() or np.any(unit_vector(theta, phi) @ peak > 0):
        return bool(higher.any())
    return bool(np.any(amplitude - SIGMAS * np.nan_to_num(sky.error(theta, phi)) > np.sqrt(height / DIP)))


def find_beam(sky: Sky) -> Beam | None:
    """None if the grid does not hold the peak, or the valid region does not come within 1 dB of it."""
    tops = _local_maxima(sky)
    if not tops.size:
        return None
    levels = sky.trusted_nodes.flat[tops]
    directions, heights = _summits(sky, tops[levels >= _SCALLOP * levels[0]][:_MOST_CANDIDATES])
    best = int(np.argmax(heights >= heights.max() * (1 - 1e-6)))
    direction, height = directions[best], float(heights[best])
    theta, phi = np.broadcast_arrays(sky.theta[:, None], sky.phi)
    if height < DIP * sky.peak or outshone(sky, direction, height, theta, phi, intensity_of(sky.nodes)):
        return None
    if (top := _top_of(sky, direction)) is not None:
        # The valid region allows for rays from the very corners of the box, so a top just beyond it still shows.
        at = degrees_of(top[None])
        level = height if top is direction else float(sky.intensity(*at)[0])
        return Beam(sky, top, level, located=True) if sky.crosses_scan(*at)[0] and height >= DIP * level else None
    # Cuts alone can still show a beam about the pole, if they cross there.
    pole = 0.0 if direction[2] > 0 else 180.0
    seen = sky.phi[np.isfinite(sky.trusted(np.full(sky.phi.size, abs(pole - sky.step / 2)), sky.phi))]
    crossing = seen.size > 2 and np.diff(seen, append=seen[0] + 360).max() < 180 - SAME_ANGLE
    beam = Beam(sky, direction, height, located=bool(abs(direction[2]) > 1 - 1e-12))
    return beam if crossing and not sky.axes[1].unbroken and beam.polar else None
