"""Far fields in many directions, by NUFFTs."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.clusters import Cluster
from xnfft._forward.operators.fast.gridding import OVERSAMPLING, Stencil, Window
from xnfft._forward.operators.fast.harmonics import AngleGrid
from xnfft._forward.operators.fast.patterns import real_product, ring_interpolation
from xnfft._forward.operators.fast.series import FourierSeries
from xnfft._util.resources import available_memory, thread_count
from xnfft._util.types import Array

# Nobody sets this one, so it lies far below any side lobe or cross-polarization of interest.
_ACCURACY = Accuracy(1e-9, np.float64)
# Rough nanoseconds for each source point, each direction and each ring squared, and once for each column.
_FLAT_COSTS = 500, 400, 300, 2e5
_SOLID_COSTS = 15e3, 300, 500, 1e6
_BYTES_PER_SQUARE_RING = 800


def transverse(spectrum: Array, directions: Array) -> Array:
    """The far field (direction, 3, ...) from the plane-wave sums (direction, 6, ...) of both moments."""
    electric, magnetic = spectrum[:, :3], spectrum[:, 3:]
    u = directions.reshape(*directions.shape, *[1] * (spectrum.ndim - 2))
    return electric - np.sum(u * electric, axis=1, keepdims=True) * u - np.cross(u, magnetic, axis=1)


def _flat_axis(points: Array) -> int | None:
    sizes = np.ptp(points, axis=0)
    return int(sizes.argmin()) if sizes.min() < _ACCURACY.step else None


def column_cost(points: Array, direction_count: int) -> float:
    rings = _ACCURACY.degree(float(np.linalg.norm(np.ptp(points, axis=0))) / 2)
    if _BYTES_PER_SQUARE_RING * rings**2 * thread_count() > available_memory():
        return np.inf
    costs = _SOLID_COSTS if _flat_axis(points) is None else _FLAT_COSTS
    return float(np.dot(costs, (len(points), direction_count, rings**2, 1)))


def far_field_map(points: Array, directions: Array) -> Callable[[Array], Array]:
    """From moments of shape (point, 6) to the far field of shape (direction, 3)."""
    axis = _flat_axis(points)
    return _Solid(points, directions) if axis is None else _Flat(points, directions, axis)


class _Solid:
    """The pattern of the cluster tree is a Fourier series in θ and φ, which a NUFFT of type 2 evaluates."""

    def __init__(self, points: Array, directions: Array) -> None:
        self._root = Cluster(np.ascontiguousarray(points.T), _ACCURACY)
        self._grid = AngleGrid(self._root.rings, _ACCURACY)
        self._stencil = Stencil.flat(self._grid.places(directions), self._grid.window)
        self._sharpen = ring_interpolation(self._root.rings, self._grid.theta(np.pi), self._grid.correction)
        self._shift = np.exp(1j * directions @ self._root.center)[:, None]

    def __call__(self, moments: Array) -> Array:
        rings = self._root.rings
        fields = self._root.grid.cartesian(self._root.pattern(moments, {}), np.arange(3))
        spectrum = fft.fft(fields, axis=1, norm="forward", overwrite_x=True)
        grid = self._grid.zeros(self._sharpen.shape[1], 3, complex)
        for orders, matrix in zip(self._grid.orders, self._sharpen, strict=True):
            part = (self._grid.correction[abs(orders), None] * spectrum.take(orders, axis=1)).reshape(rings, -1)
            grid[:, orders % self._grid.columns] = real_product(matrix, part).reshape(len(grid), -1, 3)
        self._grid.sum_orders(grid)
        return self._shift * self._stencil.gather_unsorted(grid[:, :, None])


class _Flat:
    """An aperture's spectrum is a NUFFT of type 3: spread the moments on a grid, and evaluate its Fourier series."""

    def __init__(self, points: Array, directions: Array, axis: int) -> None:
        window, step, lateral = Window(_ACCURACY), np.pi / OVERSAMPLING, np.delete(np.arange(3), axis)
        origin = points.min(axis=0)
        self._sources = Stencil.flat((points - origin).T[lateral] / step, window)
        self._directions, frequencies = directions, step * directions.T[lateral]
        self._series = FourierSeries(self._sources.extent, frequencies, _ACCURACY)
        origin[lateral] += step * (np.array(self._sources.extent) // 2 - window.lead)
        self._factors = (window.correction(frequencies).prod(axis=0) * np.exp(1j * directions @ origin))[:, None]

    def __call__(self, moments: Array) -> Array:
        spectrum = np.zeros((len(self._directions), 6), complex)
        if (used := np.flatnonzero(moments.any(axis=0))).size:
            spread = np.zeros((*self._sources.extent, used.size), complex)
            self._sources.spread(moments[np.ix_(self._sources.order, used)], spread)
            spectrum[:, used] = self._factors * self._series.forward(spread)
        return transverse(spectrum, self._directions)
