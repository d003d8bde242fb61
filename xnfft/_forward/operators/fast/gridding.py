"""The non-uniform half of a NUFFT in two dimensions, with a weighted sum over layers as the third.

A grid has the shape (row, column, layer, component). Layers and components lie side by side in memory, so one
vectorised pass over a window serves them all.
"""

from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.fft import next_fast_len
from scipy.special import hyp0f1

from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.kernels import inlined, kernel
from xnfft._util.resources import run_in_slices
from xnfft._util.types import Array

OVERSAMPLING = 1.4
_ROWS_IN_CACHE = 16


def window_width(accuracy: Accuracy) -> int:
    return max(4, 2 * int(np.ceil((accuracy.exponent + 1) / (2 * np.pi * np.sqrt(1 - 1 / OVERSAMPLING)))))


def fine_size(modes: int) -> int:
    """The even number of grid points in a period, for this many Fourier modes."""
    return 2 * next_fast_len(int(np.ceil(OVERSAMPLING * modes / 2)), real=True)


def table_nodes(phase: float, accuracy: Accuracy) -> Array:
    """Where to tabulate, from just below 0 to just above 1, functions that turn by this phase in between."""
    steps = int(phase / accuracy.step**0.25) + 2
    return np.arange(-1, steps + 3) / steps


def table_positions(fractions: Array, table: Array) -> Array:
    """The place in a table made on ``table_nodes`` of fractions from 0 to 1."""
    return np.clip(fractions, 0, 1) * (len(table) - 4)


def smooth_step(fractions: Array, exponent: float) -> Array:
    """From 0 to 1, with a spectrum that is below exp(−exponent) from 2·exponent radians on."""
    rise = Chebyshev.interpolate(lambda x: _kaiser(x, exponent), 64).integ(lbnd=-1)
    return rise(2 * np.clip(fractions, 0, 1) - 1) / rise(1)


def _kaiser(x: Array, beta: float) -> Array:
    return hyp0f1(1, beta**2 * (1 - x**2) / 4) * np.exp(-beta)


class Window:
    """A Kaiser–Bessel window over ``width`` grid points."""

    def __init__(self, accuracy: Accuracy) -> None:
        self.width = window_width(accuracy)
        self._beta = 0.99 * np.pi * self.width * (1 - 0.5 / OVERSAMPLING)
        # A point lies this many grid steps, and a fraction of one, past the first grid point of its window.
        self.lead = self.width // 2 - 1
        offsets = np.arange(self.width) - self.lead - table_nodes(4, accuracy)[:, None]
        self.table: Array = _kaiser(2 * offsets / self.width, self._beta).astype(accuracy.real)

    def at(self, offsets: Array) -> Array:
        """The window at any offsets, in grid steps."""
        x = 2 * offsets / self.width
        return np.where(abs(x) < 1, _kaiser(np.clip(x, -1, 1), self._beta), 0)

    def correction(self, frequencies: Array) -> Array:
        """One over the window's spectrum, at frequencies in radians for each grid step."""
        root = np.sqrt(self._beta**2 - (frequencies * self.width / 2) ** 2)
        return root * np.exp(self._beta) / (self.width * np.sinh(root))


class Stencil:
    """Points on a grid, sorted for the cache.

    Parameters
    ----------
    places
        Shape (3, point): the row and the column at which each window starts, with their fractions, and the
        ``table_positions`` in ``layers``.
    layers
        The weight of each layer, tabulated on ``table_nodes``.

    Attributes
    ----------
    order
        The point that each row of values belongs to.
    """

    def __init__(self, places: Array, layers: Array, window: Window) -> None:
        band = (places[0] // _ROWS_IN_CACHE) * (places[1].max() + 1)
        self.order = np.argsort(band + places[1]).astype(np.int32)
        self._places = np.ascontiguousarray(places.T[self.order])
        self._real = window.table.dtype
        self._complex = np.result_type(self._real, np.complex64)
        weights = np.ascontiguousarray(layers, dtype=self._complex).view(self._real)
        # The length of a tuple is known to the compiler, which then unrolls the loops over the window.
        self._tables = window.table, weights, tuple(range(window.width))
        self.extent = tuple(int(last) + window.width for last in places[:2].max(axis=1))

    @classmethod
    def flat(cls, places: Array, window: Window) -> "Stencil":
        """With a single layer, from rows and columns alone."""
        return cls(np.vstack([places, np.zeros(places.shape[1])]), np.ones((5, 1)), window)

    def _reals(self, array: Array) -> Array:
        return array.reshape(len(array), -1).view(self._real)

    def gather(self, grid: Array) -> Array:
        """Values of shape (point, component)."""
        values = np.empty((len(self._places), grid.shape[3]), self._complex)
        arguments = self._reals(grid), self._reals(values), self._places, *self._tables
        run_in_slices(lambda start, stop: _gather(*arguments, start, stop), len(values), 20 * values.size)
        return values

    def gather_unsorted(self, grid: Array) -> Array:
        """The same, in the order in which the points were given."""
        found = self.gather(grid)
        values = np.empty_like(found)
        values[self.order] = found
        return values

    def spread(self, values: Array, grid: Array) -> None:
        """Add the adjoint of ``gather`` to a contiguous grid."""
        _spread(
            self._reals(grid), self._reals(np.ascontiguousarray(values, self._complex)), self._places, *self._tables
        )


@inlined
def _look_up(table: Any, position: Any, found: Any, count: Any) -> None:
    """Cubic interpolation between the rows of a table."""
    row = np.uint64(position)
    t, real, one = position - row, table.dtype.type, np.uint64(1)
    a, b = real(-t * (t - 1) * (t - 2) / 6), real((t + 1) * (t - 1) * (t - 2) / 2)
    c, d = real(-(t + 1) * t * (t - 2) / 2), real((t + 1) * t * (t - 1) / 6)
    for n in range(np.uint64(count)):
        lower = a * table[row, n] + b * table[row + one, n]
        found[n] = lower + c * table[row + one + one, n] + d * table[row + one + one + one, n]


@inlined
def _locate(place: Any, window: Any, layers: Any, width: Any, down: Any, across: Any, weights: Any) -> Any:
    """Fill in a point's weights, and give the row and the column at which its window starts."""
    row, column, steps = np.uint64(place[0]), np.uint64(place[1]), len(window) - 4
    _look_up(window, (place[0] - row) * steps, down, width)
    _look_up(window, (place[1] - column) * steps, across, width)
    _look_up(layers, place[2], weights, len(weights))
    return row, column


@inlined
def _scratch(grid: Any, values: Any, layers: Any, width: Any) -> Any:
    """The number of reals in a cell of the grid, and room for weights, for a cell and for a row of the window."""
    size, real = layers.shape[1] // 2 * values.shape[1], grid.dtype
    weights = np.empty(width, real), np.empty(width, real), np.empty(layers.shape[1], real)
    return np.uint64(size), weights, np.empty(size, real), np.empty(width * size, real)


@kernel
def _gather(
    grid: Array, values: Array, places: Array, window: Array, layers: Array, taps: Any, start: int, stop: int
) -> None:
    width, parts, nought = len(taps), values.shape[1], grid.dtype.type(0)
    size, (down, across, weights), cell, line = _scratch(grid, values, layers, width)
    for point in range(start, stop):
        row, column = _locate(places[point], window, layers, width, down, across, weights)
        for n in range(np.uint64(len(line))):
            total = nought
            for tap in range(np.uint64(width)):
                total += down[tap] * grid[row + tap, column * size + n]
            line[n] = total
        for n in range(size):
            total = nought
            for tap in range(np.uint64(width)):
                total += across[tap] * line[tap * size + n]
            cell[n] = total
        for part in range(0, parts, 2):
            real = imaginary = nought
            for layer in range(len(weights) // 2):
                re, im = cell[layer * parts + part], cell[layer * parts + part + 1]
                real += weights[2 * layer] * re - weights[2 * layer + 1] * im
                imaginary += weights[2 * layer] * im + weights[2 * layer + 1] * re
            values[point, part], values[point, part + 1] = real, imaginary


@kernel
def _spread(grid: Array, values: Array, places: Array, window: Array, layers: Array, taps: Any) -> None:
    width, parts = len(taps), values.shape[1]
    size, (down, across, weights), cell, line = _scratch(grid, values, layers, width)
    for point in range(len(places)):
        row, column = _locate(places[point], window, layers, width, down, across, weights)
        for part in range(0, parts, 2):
            re, im = values[point, part], values[point, part + 1]
            for layer in range(len(weights) // 2):
                cell[layer * parts + part] = weights[2 * layer] * re + weights[2 * layer + 1] * im
                cell[layer * parts + part + 1] = weights[2 * layer] * im - weights[2 * layer + 1] * re
        for tap in range(np.uint64(width)):
            weight = across[tap]
            for n in range(size):
                line[tap * size + n] = weight * cell[n]
        for tap in range(np.uint64(width)):
            weight = down[tap]
            for n in range(np.uint64(len(line))):
                grid[row + tap, column * size + n] += weight * line[n]
