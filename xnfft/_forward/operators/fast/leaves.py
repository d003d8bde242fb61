"""The pattern of a few points by the plain sum. Opposite directions share their cosines and sines."""

from typing import Any

import numpy as np

from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.patterns import PatternGrid
from xnfft._forward.operators.kernels import column, cos_sin, inlined, kernel
from xnfft._util.types import Array

# Points are padded to whole vectors, as a scalar remainder would take longer than the rest.
_VECTOR = 16
# Directions for each pass; their sums stay in the first-level cache.
_TILE = 128


class Leaf:
    """Points at these offsets from a centre."""

    def __init__(self, offsets: Array, grid: PatternGrid, accuracy: Accuracy) -> None:
        self._grid, self._real, self._count = grid, accuracy.real, len(offsets)
        self._offsets = _padded(offsets.T, self._real)

    def _directions(self) -> Array:
        """Those with φ < π."""
        half = self._grid.radial.reshape(3, self._grid.rings, -1)[..., : self._grid.rings]
        return _padded(half.reshape(3, -1), self._real)

    def pattern(self, moments: Array) -> Array:
        """From electric and magnetic moments of shape (point, 6)."""
        rings = self._grid.rings
        sums: Array = np.empty((rings, rings, 2, 6), moments.dtype)
        parts = _padded(moments.view(self._real).T, self._real)
        _sum_points(sums.reshape(rings**2, 12).view(self._real), self._directions(), self._offsets, parts)
        pattern = np.empty((2, rings, 2 * rings), moments.dtype)
        _project(sums, self._grid.tangents, pattern)
        return pattern

    def adjoint(self, pattern: Array) -> Array:
        rings = self._grid.rings
        sums = np.empty((rings, rings, 2, 6), pattern.dtype)
        _project_adjoint(sums, self._grid.tangents, pattern)
        moments = np.zeros((self._count, 6), pattern.dtype)
        parts = sums.reshape(rings**2, 12).view(self._real)
        _sum_directions(parts, self._directions(), self._offsets, moments.view(self._real))
        return moments


def _padded(rows: Array, dtype: type) -> Array:
    padded = np.zeros((len(rows), -(-rows.shape[1] // _VECTOR) * _VECTOR), dtype)
    padded[:, : rows.shape[1]] = rows
    return padded


@inlined
def _add(s: Any, factor: Any, v: Any) -> Any:
    return (
        s[0] + factor * v[0],
        s[1] + factor * v[1],
        s[2] + factor * v[2],
        s[3] + factor * v[3],
        s[4] + factor * v[4],
        s[5] + factor * v[5],
    )


@inlined
def _factors(directions: Any, n: Any, offsets: Any, j: Any) -> Any:
    return cos_sin(
        directions[0, n] * offsets[0, j] + directions[1, n] * offsets[1, j] + directions[2, n] * offsets[2, j]
    )


@kernel
def _sum_points(sums: Array, directions: Array, offsets: Array, moments: Array) -> None:
    """For each direction the 12 real parts of the moments summed with cosines, and then with sines."""
    nought, electric, magnetic = sums.dtype.type(0), moments[:6], moments[6:]
    for n in range(np.uint64(len(sums))):
        e_cos = m_cos = e_sin = m_sin = (nought, nought, nought, nought, nought, nought)
        for j in range(np.uint64(offsets.shape[1])):
            cos, sin = _factors(directions, n, offsets, j)
            e, m = column(electric, j), column(magnetic, j)
            e_cos, m_cos, e_sin, m_sin = (
                _add(e_cos, cos, e),
                _add(m_cos, cos, m),
                _add(e_sin, sin, e),
                _add(m_sin, sin, m),
            )
        for part in range(6):
            sums[n, part], sums[n, 6 + part] = e_cos[part], m_cos[part]
            sums[n, 12 + part], sums[n, 18 + part] = e_sin[part], m_sin[part]


@kernel
def _sum_directions(sums: Array, directions: Array, offsets: Array, moments: Array) -> None:
    """Add the transpose of ``_sum_points`` to moments of shape (point, 12)."""
    nought, tile = sums.dtype.type(0), np.empty((24, _TILE), sums.dtype)
    e_cos, m_cos, e_sin, m_sin = tile[:6], tile[6:12], tile[12:18], tile[18:]
    for start in range(0, len(sums), _TILE):
        for n in range(_TILE):
            for part in range(24):
                tile[part, n] = sums[start + n, part] if start + n < len(sums) else nought
        for j in range(np.uint64(len(moments))):
            e = m = (nought, nought, nought, nought, nought, nought)
            for i in range(np.uint64(min(_TILE, directions.shape[1] - start))):
                cos, sin = _factors(directions, np.uint64(start) + i, offsets, j)
                e = _add(_add(e, cos, column(e_cos, i)), sin, column(e_sin, i))
                m = _add(_add(m, cos, column(m_cos, i)), sin, column(m_sin, i))
            for part in range(6):
                moments[j, part] += e[part]
                moments[j, 6 + part] += m[part]


@kernel
def _project(sums: Array, tangents: Array, pattern: Array) -> None:
    """F = (e·θ + m·φ)θ + (e·φ − m·θ)φ in each direction and its opposite, where θ is the same and φ is reversed."""
    rings = len(sums)
    for i in range(rings):
        for j in range(rings):
            ahead_theta = ahead_phi = behind_theta = behind_phi = 0j
            for axis in range(3):
                theta, phi = tangents[0, axis, i, j], tangents[1, axis, i, j]
                e_cos, e_sin = sums[i, j, 0, axis], 1j * sums[i, j, 1, axis]
                m_cos, m_sin = sums[i, j, 0, 3 + axis], 1j * sums[i, j, 1, 3 + axis]
                ahead_theta += theta * (e_cos + e_sin) + phi * (m_cos + m_sin)
                ahead_phi += phi * (e_cos + e_sin) - theta * (m_cos + m_sin)
                behind_theta += theta * (e_cos - e_sin) - phi * (m_cos - m_sin)
                behind_phi -= phi * (e_cos - e_sin) + theta * (m_cos - m_sin)
            pattern[0, i, j], pattern[1, i, j] = ahead_theta, ahead_phi
            pattern[0, rings - 1 - i, j + rings], pattern[1, rings - 1 - i, j + rings] = behind_theta, behind_phi


@kernel
def _project_adjoint(sums: Array, tangents: Array, pattern: Array) -> None:
    rings = len(sums)
    for i in range(rings):
        for j in range(rings):
            ahead_theta, ahead_phi = pattern[0, i, j], pattern[1, i, j]
            behind_theta, behind_phi = pattern[0, rings - 1 - i, j + rings], pattern[1, rings - 1 - i, j + rings]
            for axis in range(3):
                theta, phi = tangents[0, axis, i, j], tangents[1, axis, i, j]
                e_ahead, m_ahead = theta * ahead_theta + phi * ahead_phi, phi * ahead_theta - theta * ahead_phi
                e_behind, m_behind = theta * behind_theta - phi * behind_phi, -phi * behind_theta - theta * behind_phi
                sums[i, j, 0, axis], sums[i, j, 1, axis] = e_ahead + e_behind, -1j * (e_ahead - e_behind)
                sums[i, j, 0, 3 + axis], sums[i, j, 1, 3 + axis] = m_ahead + m_behind, -1j * (m_ahead - m_behind)
