"""Values at points in space, drawn on the flat map that suits their shape."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xnfft._forward.geometry.directions import angles_of
from xnfft._plot.style import add_colorbar, axes_for, frame_space, length_unit
from xnfft._util.types import Array

# How far points may stray from a surface, as a share of its size.
_ON_SURFACE = 0.02
_PIXELS = 400
_MOST_SURFACES = 32
_MOST_MARKERS = 20_000
# In degrees; files round their coordinates.
_AT_POLE = 0.05
_FEWEST_IN_A_RING = 4


class _Map(NamedTuple):
    across: Array
    up: Array
    labels: tuple[str, str]
    # What a unit of each axis measures on the surface, relative to the other.
    stretch: tuple[float, float] = (1.0, 1.0)

    @property
    def spherical(self) -> bool:
        return self.labels[1].startswith("θ")


def thinned(count: int) -> Array:
    """The indices of as many points as a scatter plot can show. A stride would beat with the rows of a grid."""
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_MARKERS])


def _round_about(points: Array) -> tuple[Array, float] | None:
    """The centre and radius of the circle or sphere that the points lie on, if there is one."""
    middle = points.mean(axis=0)
    design = np.column_stack([2 * (points - middle), np.ones(len(points))])
    center = middle + np.linalg.lstsq(design, np.sum((points - middle) ** 2, axis=1))[0][:-1]
    radii = np.linalg.norm(points - center, axis=1)
    close = np.ptp(radii) <= _ON_SURFACE * min(radii.mean(), np.ptp(points, axis=0).max())
    return (center, float(radii.mean())) if close else None


def _flattened(points: Array) -> _Map | None:
    scale, unit = length_unit(points)
    points, extents = scale * points, np.ptp(scale * points, axis=0)
    if extents.min() <= _ON_SURFACE * np.sort(extents)[1]:
        first, second = np.delete(np.arange(3), 2 - np.argmin(extents[::-1]))
        return _Map(points[:, first], points[:, second], (f"{'xyz'[first]} ({unit})", f"{'xyz'[second]} ({unit})"))
    for axis in (2, 1, 0):
        plane = points[:, [(axis + 1) % 3, (axis + 2) % 3]]
        if circle := _round_about(plane):
            azimuth = np.degrees(np.arctan2(*(plane - circle[0]).T[::-1]))
            labels = "φ (°)" if axis == 2 else f"angle about {'xyz'[axis]} (°)", f"{'xyz'[axis]} ({unit})"
            return _Map(azimuth, points[:, axis], labels, (np.radians(circle[1]), 1.0))
    if sphere := _round_about(points):
        theta, phi = np.degrees(angles_of(points - sphere[0]))
        return _Map(phi, theta, ("φ (°)", "θ (°)"))
    return None


def surface_numbers(points: Array) -> Array:
    """For parallel planes, or cylinders or spheres about one centre: which one each point lies on, nearest first."""
    best = np.zeros(len(points), dtype=int)
    if _flattened(points) is not None:
        return best
    tolerance = _ON_SURFACE * np.ptp(points, axis=0).max()
    depths = [own * np.copysign(1, own.mean()) for own in points.T[::-1]]
    for offsets in (points, points - (points.min(axis=0) + points.max(axis=0)) / 2):
        depths += [np.linalg.norm(offsets, axis=1), np.linalg.norm(offsets[:, :2], axis=1)]
    for depth in depths:
        ordered = np.sort(depth)
        numbers = np.searchsorted(ordered[1:][np.diff(ordered) > tolerance], depth, "right")
        count = numbers.max() + 1
        fewer = 1 < count <= min(best.max() or _MOST_SURFACES, len(points) / 9)
        if fewer and all(np.ptp(depth[numbers == number]) <= tolerance for number in range(count)):
            best = numbers
    return best


def draw_points(
    ax: Any, points: Array, values: Array, colors: dict[str, Any], label: str, vectors: Array | None = None
) -> Any:
    """On a plane, a cylinder or a sphere, each sample fills the cell round it. A line gives a curve.

    ``vectors`` are the samples' polarizations, which tell those at a pole apart.
    """
    extents = np.ptp(points, axis=0)
    if np.sort(extents)[1] <= 1e-9 * extents.max() and getattr(ax, "name", None) != "3d":
        return _draw_line(axes_for(ax), points, values, colors, label)
    flat = None if getattr(ax, "name", None) == "3d" else _flattened(points)
    if flat is None and getattr(ax, "name", "3d") == "3d":
        ax, (scale, unit), shown = axes_for(ax, "3d"), length_unit(points), thinned(len(points))
        size = np.clip(25_000 / shown.size, 2, 60)
        drawn = ax.scatter(*scale * points[shown].T, c=values[shown], s=size, depthshade=False, linewidths=0, **colors)
        frame_space(ax, scale * points, unit)
    elif flat is None:
        # Plain axes leave the view from the antenna, with the nearer points in front.
        ax, order = axes_for(ax), np.argsort(-np.linalg.norm(points, axis=1))[thinned(len(points))]
        theta, phi = np.degrees(angles_of(points[order]))
        drawn = ax.scatter(phi, theta, c=values[order], s=np.clip(25_000 / order.size, 2, 60), linewidths=0, **colors)
        ax.set(xlabel="φ (°)", ylabel="θ (°)")
        ax.yaxis.set_inverted(True)
    else:
        ax = axes_for(ax)
        if flat.spherical:
            flat, values = _round_the_poles(flat, values, vectors)
        drawn = _draw_cells(ax, flat, values, colors)
        ax.set(xlabel=flat.labels[0], ylabel=flat.labels[1])
        plane = flat.stretch == (1, 1) and not flat.spherical and np.ptp(flat.up) * np.ptp(flat.across) > 0
        ax.set_aspect("equal" if plane else "auto")
        ax.yaxis.set_inverted(flat.spherical)
    add_colorbar(ax, drawn, label)
    return ax


def _draw_line(ax: Any, points: Array, values: Array, colors: dict[str, Any], label: str) -> Any:
    axis, (scale, unit) = int(np.argmax(np.ptp(points, axis=0))), length_unit(points)
    order = np.argsort(points[:, axis])
    ax.plot(scale * points[order, axis], values[order], marker=".")
    margin = 0.03 * (colors["vmax"] - colors["vmin"])
    ax.set(xlabel=f"{'xyz'[axis]} ({unit})", ylabel=label, ylim=(colors["vmin"] - margin, colors["vmax"] + margin))
    ax.grid(True, alpha=0.5)
    return ax


def _round_the_poles(flat: _Map, values: Array, vectors: Array | None) -> tuple[_Map, Array]:
    """A pole is one point and a whole edge of the map. Each column there gets the sample that continues it."""
    polar = np.abs(flat.up - 90) > 90 - _AT_POLE
    # Rounding puts the samples at φ = 180° on either edge.
    phi = np.where(flat.across < _AT_POLE - 180, flat.across + 360, flat.across)
    rest = np.flatnonzero(~polar)
    columns, rows, chosen = [phi[rest]], [flat.up[rest]], [rest]
    for pole in (0, 180) if rest.size else ():
        if not (own := np.flatnonzero(polar & (np.abs(flat.up - pole) < 90))).size:
            continue
        distances = np.abs(flat.up[rest] - pole)
        ring = rest[distances < distances.min() + _AT_POLE]
        if ring.size < _FEWEST_IN_A_RING:
            # A spiral has no rings; the samples nearest to the pole stand for one.
            ring = rest[np.argsort(distances)[: 2 * _FEWEST_IN_A_RING]]
        likeness = np.zeros((ring.size, own.size)) if vectors is None else vectors[ring] @ vectors[own].T
        columns.append(phi[ring])
        rows.append(np.full(ring.size, pole))
        chosen.append(own[likeness.argmax(axis=1)])
    if not rest.size:
        return flat, values
    return flat._replace(across=np.concatenate(columns), up=np.concatenate(rows)), values[np.concatenate(chosen)]


def _draw_cells(ax: Any, flat: _Map, values: Array, colors: dict[str, Any]) -> Any:
    places = np.column_stack([flat.across, flat.up]) * flat.stretch
    size = np.ptp(places, axis=0).max() or 1.0
    lines = [np.unique(np.round(own / size, 6), return_inverse=True) for own in places.T]
    (across, columns), (up, rows) = lines
    if min(across.size, up.size) > 1 and across.size * up.size <= 2 * len(places):
        grid = np.full((up.size, across.size), np.nan)
        grid[rows, columns] = values
        across, up = across * size / flat.stretch[0], up * size / flat.stretch[1]
        return ax.pcolormesh(across, up, grid, shading="nearest", rasterized=True, **colors)
    # The nearest sample's value, and never a blend, which would invent phases where they wrap.
    tree = KDTree(places)
    reach = np.minimum(tree.query(places, k=[min(5, len(places))])[0][:, 0] * 0.8, size / 8)
    reach = np.maximum(reach, size / _PIXELS)
    margin = np.median(reach) / 2
    across, up = (np.linspace(own.min() - margin, own.max() + margin, _PIXELS) for own in places.T)
    distance, nearest = tree.query(np.stack(np.meshgrid(across, up), axis=-1))
    grid = np.where(distance <= reach[nearest], values[nearest], np.nan)
    return ax.pcolormesh(across / flat.stretch[0], up / flat.stretch[1], grid, rasterized=True, **colors)
