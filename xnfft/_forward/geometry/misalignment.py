"""How the errors of a positioner move the probe, for one unit of each."""

from typing import NamedTuple

import numpy as np

from xnfft._forward.geometry.directions import normalized
from xnfft._forward.geometry.scan_surfaces import ScanSurfaces, center_of
from xnfft._util.types import Array

# The sine of the angle within which a position counts as on the axis, and the cosine from which two vectors agree.
_ON_AXIS, _ALIGNED = 1e-3, 0.9
# A turn of the path is a reversal if the two lines lie within so many steps of each other.
_BESIDE = 3.0


class Motions(NamedTuple):
    """Shifts in metres and rotation vectors in radians, of shape (unknown, sample, 3)."""

    shifts: Array
    rotations: Array | None = None

    def of(self, values: Array) -> tuple[Array, Array]:
        """The shift and the rotation of each sample, for some values of the unknowns."""
        shifts = np.tensordot(values, self.shifts, 1)
        return shifts, 0 * shifts if self.rotations is None else np.tensordot(values, self.rotations, 1)


def range_axes(
    stations: Array, surfaces: ScanSurfaces, ports: Array, points: Array, owners: Array
) -> dict[str, Motions]:
    """The misalignments of a spherical or cylindrical range, for samples at ``points``, of the stations ``owners``.

    ``stations`` are in the order of time, and ``ports`` has the polarizations at each. A sphere has two unknowns for
    each error: one if θ runs over half a circle and φ over a whole one, and one for the reverse. That which the
    order of the scan suggests comes first.
    """
    normals, first = surfaces.normals, surfaces.labels == surfaces.labels[0]
    if surfaces.kinds[surfaces.labels[0]] == "cylinder":
        axis = np.eye(3)[np.abs(normals).max(axis=0).argmin()]
        around, heights = np.cross(axis, normals)[owners], ((points - stations.mean(axis=0)) @ axis)[:, None]
        return {
            "theta_zero": Motions((heights * normals[owners])[None], around[None]),
            "probe_misalignment": Motions(around[None]),
        }
    # A positioner's rings share their heights along its axis.
    rings = [np.unique(normals[:, own].round(3)).size for own in range(3)]
    axis = np.eye(3)[2 if rings[2] < 2 * min(rings) else np.argmin(rings)]
    around = _around(axis, normals, ports)
    start = around[np.argmax(np.abs(normals @ axis) < 1 - _ON_AXIS**2)]
    # The first cut tells where the two halves meet. That with the azimuths from 0 to 180° counts as positive.
    start *= np.sign(_ON_AXIS * start @ np.roll(axis, 2) - start @ np.roll(axis, 1))
    halves = np.sign(np.cross(start, around) @ axis + _ON_AXIS * around @ start)
    coverings = np.array([around, halves[:, None] * around])
    travels = np.linalg.norm(np.diff(coverings, axis=1), axis=2).sum(axis=1)
    # A jump to the other side of the sphere turns the θ axis by 2. Positions in no order have many either way.
    halved = travels[1] < travels[0] - 1 and travels[1] < len(stations) / 2
    theta_axes = coverings[:: -1 if halved else 1, owners]
    return {
        "theta_zero": Motions(np.cross(theta_axes, points - center_of(stations[first])), theta_axes),
        "axis_offset": Motions(np.cross(theta_axes, axis)),
        "probe_misalignment": Motions(theta_axes),
    }


def _around(axis: Array, normals: Array, ports: Array) -> Array:
    """The unit vector of φ. On the axis only the ports tell it, if one lies along θ or φ elsewhere; else it is zero."""
    around = np.cross(axis, normals)
    lengths = np.linalg.norm(around, axis=1, keepdims=True)
    around, beside = around / np.maximum(lengths, _ON_AXIS) * (lengths > _ON_AXIS), np.flatnonzero(lengths > _ON_AXIS)
    for vectors in (*ports.swapaxes(0, 1), *np.cross(normals, ports.swapaxes(0, 1))) if beside.size else ():
        cosines = np.sum(vectors * around, axis=1)
        if np.all(np.abs(cosines[beside]) > _ALIGNED):
            # A port may be recorded with either sign, so that of the same cut is taken, or else of the same ring.
            on_axis = np.flatnonzero(lengths <= _ON_AXIS)
            after = np.searchsorted(beside, on_axis)
            near = beside[np.clip([after - 1, after], 0, beside.size - 1)]
            agreement = np.abs(np.sum(vectors[near] * vectors[on_axis], axis=-1))
            same = near[agreement.argmax(axis=0), range(on_axis.size)]
            around[on_axis] = vectors[on_axis] * np.sign(cosines[same, None])
            break
    return np.nan_to_num(around)


def plane_axes(normal: Array) -> Array:
    """Two unit vectors in a plane, the first as near to x as it can be."""
    first = np.eye(3)[int(abs(normal[0]) > _ALIGNED)]
    first = normalized(first - (first @ normal) * normal)
    return np.array([first, np.cross(normal, first)])


def plane_motions(points: Array, normals: Array, planes: list[Array]) -> dict[str, Motions]:
    """Two tilts about its middle, and two offsets along it, for each mask of samples in ``planes``."""
    tilts, rotations, offsets = np.zeros((3, len(planes), 2, *points.shape))
    for number, own in enumerate(planes):
        normal = normals[own][0]
        axes, arms = plane_axes(normal)[:, None], points[own] - points[own].mean(axis=0)
        offsets[number][:, own], rotations[number][:, own] = axes, np.cross(axes, normal)
        tilts[number][:, own] = np.cross(np.cross(axes, normal), arms)
    tilts, rotations, offsets = (own.reshape(-1, *points.shape) for own in (tilts, rotations, offsets))
    return {"surface_tilt": Motions(tilts, rotations), "surface_offset": Motions(offsets)}


class Travel(NamedTuple):
    """For each station, the shift and the rotation that a lag of one metre causes.

    Attributes
    ----------
    speed
        The usual one, at which the lag is one metre; NaN without times.
    reverses
        Whether the path is a flight, or runs back beside itself as a serpentine does.
    """

    shifts: Array
    rotations: Array
    speed: float
    reverses: bool


def travel_of(stations: Array, surfaces: ScanSurfaces, times: Array | None) -> Travel:
    """For stations in the order of time. At a corner the travel is along the line, and not from one to the next."""
    steps, kinds = np.diff(stations, axis=0), np.array(surfaces.kinds)[surfaces.labels, None]
    lengths, normals = np.linalg.norm(steps, axis=1), surfaces.normals * (kinds != "irregular")
    units = np.pad(steps / (lengths[:, None] + 1e-300), ((2, 2), (0, 0)))
    bends, incoming, outgoing = np.sum(units[:-1] * units[1:], axis=1), units[1:-2], units[2:-1]
    leaving, straight = bends[2:] > bends[:-2], bends[1:-1] > 0.5
    ahead = np.where(straight[:, None], incoming + outgoing, np.where(leaving[:, None], outgoing, incoming))
    ahead -= normals * np.sum(ahead * normals, axis=1, keepdims=True)
    ahead /= np.linalg.norm(ahead, axis=1, keepdims=True) + 1e-300
    turning = (np.sum(ahead[:-1] * ahead[1:], axis=1) < -_ALIGNED) & (lengths < _BESIDE * np.median(lengths))
    reverses = turning.sum() > 1 or (np.mean(kinds == "irregular") > 0.5 and straight.mean() > 0.5)

    step, speed = np.clip(np.arange(len(stations)) - 1 + leaving, 0, len(steps) - 1), np.nan
    if times is not None and np.all(np.diff(times) > 0) and np.median(lengths) > 0:
        speeds = lengths / np.diff(times)
        ahead *= speeds[step, None] / (speed := float(np.median(speeds)))
    # The probe turns with the surface's normal.
    turns = np.cross(normals[:-1], normals[1:]) * np.equal(*(surfaces.labels[own] for own in np.s_[:-1, 1:]))[:, None]
    rotations = (turns / (lengths[:, None] + 1e-300))[step] * np.linalg.norm(ahead, axis=1, keepdims=True)
    return Travel(ahead, rotations, speed, bool(reverses))
