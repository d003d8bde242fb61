"""NUFFTs between nearly flat sets of points and a lateral Fourier series."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft
from scipy.special import gammaln

from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.gridding import Stencil, Window, table_nodes, table_positions
from xnfft._util.resources import thread_count
from xnfft._util.types import Array

_MOST_LAYERS = 40


class Layers(NamedTuple):
    """Parallel planes on which the points lie, or else (``between``) Chebyshev nodes from which they interpolate."""

    heights: Array
    between: bool

    def weights(self, heights: Array, accuracy: Accuracy) -> tuple[Array, Array]:
        """A stencil's table of layers, and the position in it of each point."""
        count = len(self.heights)
        if not self.between:
            return np.eye(count + 4, count, -1), np.searchsorted((self.heights[1:] + self.heights[:-1]) / 2, heights)
        polynomials = chebyshev.chebvander(2 * table_nodes(4 * (count - 1), accuracy) - 1, count - 1)
        table = polynomials @ np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
        return table, table_positions((heights - heights.min()) / np.ptp(heights), table)


def layers_for(heights: Array, band: float, accuracy: Accuracy) -> Layers | None:
    """The fewest that give waves of this band at all these heights; None if that is too many."""
    low, depth, slack = heights.min(), np.ptp(heights), accuracy.step / band
    planes = heights[np.unique(np.rint((heights - low) / slack), return_index=True)[1]]
    for count in range(1, _MOST_LAYERS + 1):
        if count == len(planes):
            return Layers(planes, between=False)
        if count * np.log(band * depth / 4) - gammaln(count + 1) < -accuracy.exponent:
            return Layers(low + depth * (chebyshev.chebpts1(count) + 1) / 2, between=True)
    return None


class Sheet:
    """Points of shape (3, point) on a periodic grid, of which they fill one corner.

    Spectra have the shape (order, order, layer, component), with the orders as an FFT sorts them. Rows beyond
    the highest order mean nothing, and must be given as zero. The window's correction is left to the caller.

    Attributes
    ----------
    origin
        Where the grid starts.
    heights
        Those of the layers.
    """

    def __init__(
        self, points: Array, steps: Array, sizes: Array, orders: tuple[int, int], layers: Layers, accuracy: Accuracy
    ) -> None:
        self.window, self._sizes, self._orders, self._complex = Window(accuracy), sizes, orders, accuracy.complex
        low, self.heights = points.min(axis=1), layers.heights
        self.origin = low[:2] - self.window.lead * steps
        table, depths = layers.weights(points[2], accuracy)
        places = np.vstack([(points[:2] - low[:2, None]) / steps[:, None], depths])
        self._stencil = Stencil(places, table, self.window)

    def spectrum(self, values: Array) -> Array:
        """From values of shape (point, component)."""
        shape = self._stencil.extent[0], self._sizes[1], len(self.heights), values.shape[1]
        grid: Array = np.zeros(shape, self._complex)
        self._stencil.spread(values.take(self._stencil.order, axis=0), grid)
        # Rows that hold no points and orders that are not kept need no transform.
        grid = fft.fft(grid, axis=1, overwrite_x=True, workers=thread_count())
        rows: Array = np.zeros((self._sizes[0], 2 * self._orders[1] + 1, *shape[2:]), self._complex)
        _copy_orders(grid.swapaxes(0, 1), rows[: len(grid)].swapaxes(0, 1), self._orders[1])
        return fft.fft(rows, axis=0, overwrite_x=True, workers=thread_count())

    def values(self, spectrum: Array) -> Array:
        """The sum of a series at the points. Overwrites the spectrum."""
        rows = fft.ifft(spectrum, axis=0, norm="forward", overwrite_x=True, workers=thread_count())
        grid: Array = np.zeros((self._stencil.extent[0], self._sizes[1], *spectrum.shape[2:]), self._complex)
        _copy_orders(rows[: len(grid)].swapaxes(0, 1), grid.swapaxes(0, 1), self._orders[1])
        grid = fft.ifft(grid, axis=1, norm="forward", overwrite_x=True, workers=thread_count())
        return self._stencil.gather_unsorted(grid)


def _copy_orders(source: Array, target: Array, highest: int) -> None:
    target[: highest + 1], target[-highest:] = source[: highest + 1], source[-highest:]
