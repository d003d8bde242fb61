"""A far field between the nodes of any grid on the sphere, by splines through its Cartesian components."""

import numpy as np

from xnfft._io.positioners import TRUE_VIEW, direction_at, latitude_first, settings_for
from xnfft._util.types import Array

_DEGREE = 5
# Nodes that are borrowed from across a seam or a pole, so that the splines' ends lie outside the grid.
_MARGIN = 6
# In degrees. A wider cell is the space between two cuts, of which nothing is known.
_WIDEST_CELL = 45.0
_ON_NODE = 1e-6


def filled(values: Array, gaps: Array) -> Array:
    """With the gaps in its first two axes filled by odd reflection about the nearest value, which keeps the slope."""
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
    mirrored = np.clip(2 * nearest - np.indices(gaps.shape), 0, np.reshape(gaps.shape, (2, 1, 1)) - 1)
    level = values[tuple(nearest)]
    return 2 * level - level[tuple(mirrored)]


def resampled(kind: str, azimuth: Array, elevation: Array, values: Array, directions: Array) -> Array:
    """Values over sorted (azimuth, elevation, ...) in other directions; NaN where the grid does not reach."""
    from scipy.interpolate import NdBSpline, make_interp_spline

    axes, trailing = [azimuth, elevation], values.shape[2:]
    values = np.ascontiguousarray(values, dtype=complex).reshape(azimuth.size, elevation.size, -1)
    for axis in range(2):
        axes[axis], values = _extended(kind, axes, values, axis)
    gaps = np.asarray(np.isnan(values).any(axis=-1))
    points = _located(kind, axes, gaps, directions.reshape(-1, 3))
    inside = ~np.isnan(points[:, 0])
    found = np.full((len(points), values.shape[-1]), np.nan, dtype=complex)
    if inside.any():
        coefficients, knots, degrees = np.ascontiguousarray(filled(values, gaps)).view(float), [], []
        varying = [axis for axis in range(2) if axes[axis].size > 1] or [0]
        for axis in varying:
            spline = make_interp_spline(axes[axis], coefficients, k=min(_DEGREE, axes[axis].size - 1), axis=axis)
            coefficients = np.moveaxis(spline.c, 0, axis)
            knots.append(spline.t)
            degrees.append(spline.k)
        coefficients = coefficients.reshape(*(axes[axis].size for axis in varying), -1)
        found[inside] = NdBSpline(tuple(knots), coefficients, tuple(degrees))(points[inside][:, varying]).view(complex)
    return found.reshape(*directions.shape[:-1], *trailing)


def _extended(kind: str, axes: list[Array], values: Array, axis: int) -> tuple[Array, Array]:
    """One axis and the values, with further lines at both ends as far as the grid has their directions elsewhere."""
    from scipy.spatial import KDTree

    own = axes[axis]
    if own.size < 2:
        return own, values
    tree = KDTree(direction_at(kind, axes[0][:, None], axes[1]).reshape(-1, 3))
    lines = dict(zip(own, np.moveaxis(values, axis, 0), strict=True))
    for end, step in ((own[0], own[0] - own[1]), (own[-1], own[-1] - own[-2])):
        for angle in end + step * np.arange(1, _MARGIN + 1):
            line = direction_at(kind, *(angle if index == axis else axes[index] for index in range(2)))
            distances, nodes = tree.query(line, distance_upper_bound=_ON_NODE)
            if np.isinf(distances).any():
                break
            lines[angle] = values.reshape(-1, values.shape[-1])[nodes]
    angles = sorted(lines)
    return np.array(angles), np.stack([lines[angle] for angle in angles], axis=axis)


def _located(kind: str, axes: list[Array], gaps: Array, directions: Array) -> Array:
    """The azimuth and elevation of each direction, in the cell that is farthest from the grid's edge; or NaN."""
    points, best = np.full((len(directions), 2), np.nan), np.full(len(directions), -np.inf)
    for pair in settings_for(kind, directions):
        angles = [_turned_into(angle, axis) for angle, axis in zip(pair, axes, strict=True)]
        if kind != TRUE_VIEW:
            # On the grid's own pole, any longitude will do.
            latitude, longitude = latitude_first(kind, *angles)
            longitudes = latitude_first(kind, *axes)[1]
            longitude[np.abs(latitude % 180 - 90) < _ON_NODE] = longitudes[longitudes.size // 2]
        (rows, row_depth), (columns, column_depth) = map(_cells, angles, axes)
        depth = np.minimum(row_depth, column_depth)
        depth[gaps[rows[:, None], columns].any(axis=(0, 1))] = -np.inf
        better = depth > best
        points[better], best[better] = np.stack(angles, axis=1)[better], depth[better]
    return points


def _turned_into(angles: Array, axis: Array) -> Array:
    return angles - 360 * np.round((angles - (axis[0] + axis[-1]) / 2) / 360)


def _cells(angles: Array, axis: Array) -> tuple[Array, Array]:
    """The nodes below and above each angle, and how many nodes lie between it and the nearer end; −∞ outside."""
    below = np.searchsorted(axis, angles + _ON_NODE, side="right") - 1
    above = np.searchsorted(axis, angles - _ON_NODE)
    nodes = np.clip([below, above], 0, axis.size - 1)
    inside = (below >= 0) & (above < axis.size) & (axis[nodes[1]] - axis[nodes[0]] <= _WIDEST_CELL + _ON_NODE)
    return nodes, np.where(inside, np.minimum(below, axis.size - 1 - above), -np.inf)
